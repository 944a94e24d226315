"""From `-m 128` up, a cache stays within 1.2 times that, and delivers every value."""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.chunks import noise
from support.text_client import TextClient, store_command
from support.wait import wait_until

pytestmark = pytest.mark.unsanitized

MEMORY = 128 << 20
CLIENTS = 100


class FullCache:
    def __init__(self, fleet, size, threads):
        self.keyway = fleet.keyway("-m", str(MEMORY >> 20), "-t", str(threads))
        self.value = noise(size)
        self.client = self.keyway.text()
        self.fill("key")
        assert self.keyway.stat("evictions") > 0
        written = map("key{}".format, range(self.count))
        self.keys = [key for key in written if self.client.command(f"mg {key} u") == b"HD"]

    @property
    def count(self):
        return MEMORY // len(self.value) * 11 // 10

    def fill(self, prefix):
        for number in range(self.count):
            assert self.client.set(f"{prefix}{number}", self.value) == b"STORED"

    def ask(self, stack, each):
        """Clients that have each asked for so many keys, and have read nothing."""
        asked = []
        for number in range(CLIENTS):
            keys = [self.keys[(number * 31 + step) % len(self.keys)] for step in range(each)]
            client = stack.enter_context(TextClient(self.keyway.address))
            client.send(f"get {' '.join(keys)}\r\n")
            asked.append((client, keys))
        wait_until(lambda: all(client.has_input() for client, _ in asked), "each first reply")
        return asked

    def read(self, client):
        """The keys that came, each with the whole value."""
        items = client.read_items()
        assert all(item.value == self.value for item in items)
        return [item.key.decode() for item in items]

    def assert_bounded(self):
        assert self.keyway.stat("clients_dropped") == 0
        status = Path(f"/proc/{self.keyway.pid}/status").read_text()
        assert int(status.split("VmHWM:")[1].split()[0]) * 1024 <= MEMORY * 1.2


@pytest.mark.parametrize(
    "size, each, threads",
    [(200_000, 30, 4), (200_000, 30, 1), (1_000_000, 6, 4), (15_000, 300, 8)],
)
def test_slow_readers_get_every_value(fleet, size, each, threads):
    cache = FullCache(fleet, size, threads)
    with contextlib.ExitStack() as stack:
        for client, keys in cache.ask(stack, each):
            assert cache.read(client) == keys
    cache.assert_bounded()


def test_slow_readers_get_whole_values_while_the_store_is_written_over(fleet):
    cache = FullCache(fleet, 500_000, 4)
    with contextlib.ExitStack() as stack:
        asked = cache.ask(stack, 12)
        assert cache.client.command("flush_all") == b"OK"
        cache.fill("other")
        for client, keys in asked:
            came = cache.read(client)
            assert came and came == keys[: len(came)]
    cache.assert_bounded()


@pytest.mark.parametrize("size, writers", [(200_000, 200), (1_000_000, 50)])
def test_unfinished_values_take_their_memory_from_the_store_and_give_it_back(fleet, size, writers):
    cache = FullCache(fleet, size, 4)
    full = cache.keyway.stat("curr_items")
    before = cache.keyway.stat("bytes_read")
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(TextClient(cache.keyway.address)) for _ in range(writers)]
        for number, client in enumerate(clients):
            client.send(store_command("set", f"slow{number}", cache.value)[:-3])
        wait_until(lambda: cache.keyway.stat("bytes_read") - before > size * writers, "the values")
        for client in clients:
            client.send(cache.value[-1:] + b"\r\n")
        assert {client.read_line() for client in clients} == {b"STORED"}

    def is_full_again():
        cache.fill("later")
        return cache.keyway.stat("curr_items") >= full - 1

    wait_until(is_full_again, "the store to have its memory back")
    cache.assert_bounded()


@pytest.mark.parametrize("threads", [1, 8])
def test_many_clients_write_and_read_values_of_every_size_at_once(fleet, threads):
    cache = FullCache(fleet, 1_000_000, threads)

    def work(number):
        with TextClient(cache.keyway.address) as client:
            for size in (1_000_000, 60_000, 900_000, 15_000, 5000 * number):
                value = cache.value[:size]
                client.send(store_command("set", f"own{number}", value) + b"get own%d\r\n" % number)
                assert client.read_line() == b"STORED"
                # Another client's write may have evicted it.
                assert [item.value == value for item in client.read_items()] in ([], [True])

    with ThreadPoolExecutor(2 * CLIENTS) as pool:
        list(pool.map(work, range(2 * CLIENTS)))
    cache.assert_bounded()

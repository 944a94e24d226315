"""A TCP relay that makes a server far or slow, or cuts it off and leaves its memory intact."""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Callable, Coroutine, Iterator
from typing import Any

from support import network
from support.wait import PATIENCE

_LARGEST_PIECE = 1 << 16
_SMALLEST_PIECE = 1 << 10
# The seconds for which a connection has a limited link to itself, if it has that much to send.
_TURN = 0.002
# A limited link makes up for a late timer with a burst of at most this many seconds' worth.
_BURST = 0.008


class _Direction:
    """What all connections have in common, for their requests or for their replies."""

    def __init__(self) -> None:
        self.gate = asyncio.Event()
        self.carried = 0
        self.busy_until = 0.0


class Relay:
    """Carries connections from `address` to `target`. Each fault lasts until `restore`.

    Bytes take `delay` seconds each way. A `rate` is the bytes a second each way, for all
    connections together, which take short turns. Both may be changed at any time.
    Every method may be called from any thread, and has taken effect when it returns.
    """

    def __init__(
        self, address: str, target: str, delay: float = 0, rate: float | None = None
    ) -> None:
        self.address = address
        self.target = target
        self.balance: Callable[[], str] | None = None  # Picks each new connection's target.
        self.delay = delay
        self.rate = rate
        self.opening_delay = 0.0  # Before a new connection carries anything.
        self.gap = 0.0  # After each piece that is delivered.
        self.accepted = 0
        self._listener: asyncio.Server | None = None
        self._resetting = False
        self._requests = _Direction()
        self._replies = _Direction()
        self._stalls: asyncio.Task[None] | None = None
        self._links: set[asyncio.Task[Any]] = set()
        self._forgotten: dict[asyncio.Task[Any], bool] = {}
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.restore()

    @property
    def connections(self) -> int:
        return len(self._links)

    @property
    def request_bytes(self) -> int:
        """Those that have been delivered."""
        return self._requests.carried

    @property
    def reply_bytes(self) -> int:
        return self._replies.carried

    def refuse(self) -> None:
        """Resets the open connections and refuses new ones."""
        self._call(self._cut(listen=False))

    def reset(self) -> None:
        """Resets the open connections, and each new one once it is accepted."""
        self._call(self._cut(listen=True))

    def drop(self) -> None:
        """Resets the open connections, and takes new ones."""
        self._call(self._drop())

    def hold(self) -> None:
        """Keeps all bytes back. They are delivered on `restore`, even if their sender has left."""
        self._call(self._flow(requests=False, replies=False))

    @contextlib.contextmanager
    def held(self, replies_only: bool = False) -> Iterator[None]:
        self._call(self._flow(requests=replies_only, replies=False))
        try:
            yield
        finally:
            self.restore()

    def keep_stalling(self, seconds: float, period: float) -> None:
        """Keeps all bytes back for the first `seconds` of every `period`."""
        self._call(self._keep_stalling(seconds, period))

    def hold_replies(self) -> None:
        """The server runs the requests, but its replies are kept back until `restore`."""
        self._call(self._flow(requests=True, replies=False))

    def forget(self, silently: bool = False) -> None:
        """As a NAT does: the open connections carry nothing more, and new ones work.

        Each is reset when it next sends, unless `silently`.
        """
        self._call(self._forget(silently))

    def restore(self) -> None:
        self._call(self._flow(requests=True, replies=True))

    def close(self) -> None:
        self.refuse()
        self._call(self._end_stalls())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _call(self, work: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result(PATIENCE)

    async def _listen(self) -> None:
        if not self._listener:
            host, port = network.host_and_port(self.address)
            self._listener = await asyncio.start_server(self._accept, host, port)

    async def _flow(self, requests: bool, replies: bool) -> None:
        await self._end_stalls()
        self._set_gates(requests, replies)
        self._resetting = False
        await self._listen()

    def _set_gates(self, requests: bool, replies: bool) -> None:
        for direction, is_open in (self._requests, requests), (self._replies, replies):
            if is_open:
                direction.gate.set()
            else:
                direction.gate.clear()

    async def _keep_stalling(self, seconds: float, period: float) -> None:
        async def stall() -> None:
            while True:
                await asyncio.sleep(seconds)
                self._set_gates(requests=True, replies=True)
                await asyncio.sleep(period - seconds)
                self._set_gates(requests=False, replies=False)

        await self._flow(requests=False, replies=False)
        self._stalls = asyncio.create_task(stall())

    async def _end_stalls(self) -> None:
        if stalls := self._stalls:
            self._stalls = None
            stalls.cancel()
            await asyncio.gather(stalls, return_exceptions=True)

    async def _forget(self, silently: bool) -> None:
        self._forgotten.update(dict.fromkeys(self._links, silently))

    async def _cut(self, listen: bool) -> None:
        self._resetting = True
        if listen:
            await self._listen()
        elif self._listener:
            await self._stop_listening(self._listener)
        await self._drop()

    async def _drop(self) -> None:
        for link in self._links:
            link.cancel()
        await asyncio.gather(*self._links, return_exceptions=True)

    async def _stop_listening(self, listener: asyncio.Server) -> None:
        # asyncio leaks a connection that it has accepted but not yet set up when its server closes.
        self._loop.remove_reader(listener.sockets[0].fileno())
        for _ in range(4):
            await asyncio.sleep(0)
        listener.close()
        self._listener = None

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.accepted += 1
        if self._resetting:
            _abort(writer)
            return
        link = asyncio.create_task(self._carry(reader, writer))
        self._links.add(link)
        link.add_done_callback(self._links.discard)
        link.add_done_callback(lambda _: _abort(writer))

    async def _carry(self, requests: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        await asyncio.sleep(self.opening_delay)
        target = self.balance() if self.balance else self.target
        try:
            replies, server = await asyncio.open_connection(*network.host_and_port(target))
        except OSError:
            return
        link = asyncio.current_task()
        assert link
        try:
            if self.rate:
                _buffer_little(client)
                _buffer_little(server)
            await asyncio.gather(
                self._pump(link, requests, server, self._requests),
                self._pump(link, replies, client, self._replies),
            )
            client.close()
            await asyncio.gather(client.wait_closed(), return_exceptions=True)
        finally:
            _abort(server)

    async def _pump(
        self,
        link: asyncio.Task[Any],
        source: asyncio.StreamReader,
        sink: asyncio.StreamWriter,
        direction: _Direction,
    ) -> None:
        """Copies until the source ends. What has been read waits at the gate, as does the end."""
        on_the_way: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue(64 if self.delay else 1)
        reading = asyncio.create_task(self._read(source, direction, on_the_way))
        try:
            data = b"start"
            while data:
                due, data = await on_the_way.get()
                await asyncio.sleep(max(0, due - self._loop.time()))
                while not direction.gate.is_set():
                    await direction.gate.wait()
                if link in self._forgotten:
                    if not self._forgotten[link]:
                        link.cancel()
                elif data:
                    sink.write(data)
                    direction.carried += len(data)
                    await sink.drain()
                    if self.gap:
                        await asyncio.sleep(self.gap)
                else:
                    sink.write_eof()
        except OSError:
            pass
        finally:
            reading.cancel()

    async def _read(
        self,
        source: asyncio.StreamReader,
        direction: _Direction,
        on_the_way: asyncio.Queue[tuple[float, bytes]],
    ) -> None:
        data = b"start"
        while data:
            try:
                data = await source.read(_LARGEST_PIECE)
            except OSError:
                data = b""
            rest = data
            while True:
                size = await self._take_turn(direction, len(rest))
                await on_the_way.put((self._loop.time() + self.delay, rest[:size]))
                if not (rest := rest[size:]):
                    break

    async def _take_turn(self, direction: _Direction, waiting: int) -> int:
        """Returns how many of the `waiting` bytes have crossed the link, once they have."""
        if not (rate := self.rate):
            return waiting
        size = min(waiting, max(_SMALLEST_PIECE, int(rate * _TURN)))
        now = self._loop.time()
        direction.busy_until = max(direction.busy_until, now - _BURST) + size / rate
        await asyncio.sleep(direction.busy_until - now)
        return size


def _buffer_little(writer: asyncio.StreamWriter) -> None:
    """So that a sender feels the link's rate. Loopback would take megabytes at once."""
    if not writer.is_closing():
        connection = writer.get_extra_info("socket")
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2 * _LARGEST_PIECE)


def _abort(writer: asyncio.StreamWriter) -> None:
    if not writer.is_closing():
        network.reset_on_close(writer.get_extra_info("socket"))
        writer.transport.abort()

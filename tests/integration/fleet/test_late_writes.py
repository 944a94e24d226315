"""A write that was given up, and reaches its server after the replay, brings no old value back."""

import functools
import time

import pytest

from support.full import COVERS, NEW, OLD, covered, full_memcacheds, keeps, keys_of_first, sidecars
from support.wait import wait_until


@pytest.fixture(params=COVERS)
def held_write(request, fleet):
    """Two sidecars, and a key whose set of OLD is stuck between the second and its server."""
    servers = full_memcacheds(fleet, 3 if request.param == "default" else 2)
    well, sick = sidecars(fleet, 2, servers, functools.partial(covered, request.param))
    [key] = keys_of_first(well.keyway, 1)
    assert sick.client.set(key, "first") == b"STORED"
    sick.link.hold()
    assert sick.client.set(key, OLD) == b"STORED"
    return well, sick, key, servers[0].text()


def test_a_late_write_is_undone_even_if_its_keyway_has_died(held_write):
    well, sick, key, direct = held_write
    sick.keyway.kill()
    wait_until(lambda: direct.get(key) is None, "the replay")
    assert well.client.set(key, NEW) == b"STORED"
    delivered = sick.link.request_bytes
    sick.link.restore()
    wait_until(lambda: sick.link.connections == 0, "what was held to be delivered and answered")

    assert sick.link.request_bytes > delivered + len(OLD)
    assert direct.get(key) in (None, NEW)
    assert well.client.get(key) in (None, NEW)


def test_a_late_write_is_not_read_while_it_is_on_the_server(held_write):
    well, sick, key, direct = held_write
    time.sleep(1)  # For so long, the others need not know.
    assert well.client.set(key, NEW) == b"STORED"
    # A slow link leaves time between the store and the delete behind it.
    sick.link.gap = 0.3
    sick.link.restore()
    wait_until(lambda: direct.get(key) == OLD, "the late write")
    assert well.client.get(key) in (None, NEW)

    sick.link.gap = 0
    wait_until(lambda: keeps(well.client, [key]), "the key to be in use again")

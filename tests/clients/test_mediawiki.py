"""An unchanged application, with default settings and full servers."""

import itertools
import time

import pytest

from support.full import TAKEOVER, covered, fill, full_memcacheds, wait_until_serving, zones
from wiki import USER, Wiki, install

TITLE = "Main_Page"


@pytest.fixture(scope="module")
def installation(tmp_path_factory):
    return install(tmp_path_factory.mktemp("wiki"))


def test_it_stays_logged_in_and_shows_each_edit_while_replicas_fail(fleet, installation):
    servers = full_memcacheds(fleet, 2)
    keyway = fleet.keyway(config=zones(servers[:1], servers[1:]))
    wait_until_serving([keyway])
    wiki = fleet.start(Wiki(fleet, installation, keyway))
    texts = (f"This is edit {number} of the page." for number in itertools.count())
    latest = ""

    def view():
        page = wiki.view(TITLE)
        assert page.user == USER, "logged out"
        assert latest in page.html

    def work(seconds=0):
        nonlocal latest
        deadline = time.monotonic() + seconds
        while True:
            view()
            wiki.edit(TITLE, latest := next(texts))
            view()
            if time.monotonic() > deadline:
                return

    wiki.log_in()
    work()
    assert "Saved in parser cache" in wiki.view(TITLE).html and keyway.stat("get_hits") > 0

    # The first replica goes first: reading refills it, before the second has to be done without.
    for server in servers:
        for fail, recover in (server.pause, server.resume), (server.kill, server.start):
            fail()
            work(TAKEOVER)
            recover()
            if recover == server.start:
                fill(server)
            work()
            wait_until_serving([keyway], meanwhile=view)
            work()


def test_it_serves_a_page_at_once_when_its_only_server_is_dead(fleet, installation):
    """Told that every key is missing, it would wait 15 s for a lock, and then fail."""
    [server] = full_memcacheds(fleet, 1)
    keyway = fleet.keyway(config=covered("default", [server]))
    wiki = fleet.start(Wiki(fleet, installation, keyway))
    text = "MediaWiki has been installed"
    assert text in wiki.view(TITLE).html

    server.kill()
    deadline = time.monotonic() + TAKEOVER
    while (start := time.monotonic()) < deadline:
        assert text in wiki.view(TITLE).html
        # It takes about 0.1 s on an idle machine.
        assert time.monotonic() - start < 5

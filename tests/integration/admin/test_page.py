"""The status page, in headless Chromium."""

import os
import re
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

from support.admin import HOSTILE_KEY, HOSTILE_SHOWN, Admin
from support.fleet import pool
from support.outage import NO_TIMEOUT, spread
from support.wait import wait_until

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1280,900",
]


def on_path(program):
    path = shutil.which(program)
    assert path, f"{program} is not on PATH"
    return path


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    options = webdriver.ChromeOptions()
    options.binary_location = on_path("chromium")
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    for flag in [*FLAGS, *as_root, f"--user-data-dir={tmp_path_factory.mktemp('chromium')}"]:
        options.add_argument(flag)
    with webdriver.Chrome(service=Service(on_path("chromedriver")), options=options) as driver:
        yield driver


class Page:
    def __init__(self, browser, admin):
        self.browser = browser
        browser.get("about:blank")
        browser.get_log("browser")
        browser.get(f"http://{admin.address}/")

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        """Of the visible elements, read at one moment."""
        script = """return [...document.querySelectorAll(arguments[0])]
                      .filter((each) => each.checkVisibility()).map((each) => each.textContent)"""
        return self.browser.execute_script(script, selector)

    def wait_for(self, selector, text):
        """Until the first of the selected elements has the text in it."""
        wait_until(lambda: text in "".join(self.texts(selector)[:1]), f"{text!r} in {selector}")

    def complaints(self):
        """Script errors, and whatever the page's policy blocked."""
        return [each for each in self.browser.get_log("browser") if each["source"] != "network"]


def test_the_page_follows_a_running_keyway(fleet, browser):
    servers, markup = fleet.memcacheds(2), "<i>main</i>"
    config = {
        "pools": {markup: pool(servers, **NO_TIMEOUT)},
        "route": {"type": "hot", "to": markup, "threshold": 5},
    }
    admin = Admin(fleet, config)
    admin.keyway.binary().set(HOSTILE_KEY, "value")
    page = Page(browser, admin)
    page.wait_for("#health", "healthy")
    assert page.texts("#routes .badge") == ["hot", "2 of 2 up"]
    assert page.texts("#routes b") == [markup]
    page.wait_for("#sharing", "2 of 2 keepers · nothing to replay")

    with admin.heating(HOSTILE_KEY):
        wait_until(lambda: page.texts("#hit-rate, #hot-keys code") == ["100.0%", HOSTILE_SHOWN])
        wait_until(lambda: len(page.texts(".chart:has(.curve)")) == 4, "four charts")
        page.find("#hot-keys button").click()
    [place] = admin.locate(key=HOSTILE_KEY)["places"]
    page.wait_for("#located", f"{markup} → {place['server']} up")
    asked = browser.execute_script("return performance.getEntries().map((each) => each.name)")
    assert any("%1b%5B2J%0a%22%5c%00%ff%26op%3D%2541%2B&op=get" in url for url in asked)
    page.find("#key").send_keys("k" * 200 + "\\x00" * 10 + "\n")
    page.wait_for("#located", "a key has 1 to 250 bytes")

    servers[1].kill()
    admin.notice_outage()
    admin.keyway.write_config({**config, "route": "<i>missing</i>"})
    page.wait_for("#reload-errors", "<i>missing</i>")
    assert page.texts("#health") == ["1 server down"]
    assert page.texts("#servers .badge") == ["down", "up"]
    assert browser.find_elements(By.CSS_SELECTOR, "img, i") == []

    assert page.texts("#unreachable") == []
    admin.keyway.kill()
    page.wait_for("#unreachable", "keyway is unreachable")
    admin.keyway.write_config({})
    admin.keyway.start()
    page.wait_for("#server-note", "There are no pools")
    assert page.texts("#unreachable, #reload-errors, #servers tr, #sharing") == []
    assert page.complaints() == []


def test_the_page_tells_who_asks_for_what_and_what_is_slow(fleet, browser):
    far = fleet.relay(fleet.memcached(), delay=0.1)
    route = {"type": "prefix", "routes": {"<b>": "far"}, "default": "local"}
    pools = {"far": pool([far], **NO_TIMEOUT)}
    admin = Admin(fleet, {"prefix_delimiter": ":", "pools": pools, "route": route})
    page = Page(browser, admin)
    page.wait_for("#slow-count", "none over 100 ms")
    client, key = admin.keyway.text(), "<b>far</b>:<img>" + "k" * 200
    client.set(key, "v" * 2048)

    def shows_the_latency():
        client.get_many(key, *(f"near:{number}" for number in range(5)))
        return re.fullmatch(r"[2-9]\d\d ms", page.texts("#latency")[0])

    wait_until(shows_the_latency, "a p99 of the far server's round trip")
    page.wait_for("#slow li", "get <b>far</b>:#")
    assert page.texts("#prefixes code") == ["near:", "<b>far</b>:"]
    assert page.texts("#prefixes td:nth-child(3)") == ["0.0%", "100.0%"]
    assert page.texts("#clients .name") == ["%s:%d" % client.socket.getsockname()]
    assert page.texts("#largest button") == [key + "2 KiB"]
    page.wait_for("#slow li", f"waiting for server {far.address}")
    assert browser.find_elements(By.CSS_SELECTOR, "img, code *") == []
    try:
        browser.set_window_size(380, 900)
        overflow = "return document.documentElement.scrollWidth - innerWidth"
        wait_until(lambda: browser.execute_script(overflow) <= 0, "the page to fit a phone")
    finally:
        browser.set_window_size(1280, 900)
    assert page.complaints() == []


def test_a_page_of_another_origin_cannot_watch(fleet, browser):
    """The other origin is a second keyway, and a link takes the browser from there."""
    admin = Admin(fleet)
    Page(browser, Admin(fleet))
    browser.execute_script("location = arguments[0]", f"http://{admin.address}/api/watch")
    wait_until(lambda: "only on loopback" in browser.page_source, "a refusal")


def test_the_shared_journal_has_a_line(fleet, browser):
    servers = fleet.memcacheds(2)
    admin = Admin(fleet, spread("replicate", servers, **NO_TIMEOUT))
    page = Page(browser, admin)
    page.wait_for("#sharing", "2 of 2 keepers · nothing to replay")
    servers[0].kill()
    assert admin.keyway.text().set("key", "value") == b"STORED"
    page.wait_for("#sharing", "1 of 2 keepers · missed writes of 1 server to replay")
    assert page.complaints() == []


def test_one_server_in_a_thousand_is_found(fleet, browser, tmp_path):
    unused = [{"address": f"unix:{tmp_path}/{n}", "name": f"cache-{n}"} for n in range(999)]
    pools = {"large": {"servers": unused}, "small": {"servers": [fleet.ports.address()]}}
    route = {"type": "prefix", "routes": {"large:": "large"}, "default": "small"}
    admin = Admin(fleet, {"pools": pools, "route": route})
    admin.notice_outage()
    page = Page(browser, admin)
    page.wait_for("#server-count", "999 of 1,000 up")
    page.wait_for("#servers tr", "downsmall")
    page.wait_for("#server-note", "800 more")
    page.find("#filter").send_keys("large cache-998")
    wait_until(lambda: len(page.texts("#servers tr")) == 1)
    page.wait_for("#servers tr", "cache-998")
    assert page.complaints() == []

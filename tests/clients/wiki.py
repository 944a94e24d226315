"""Debian's MediaWiki on SQLite, with its main cache, sessions and parser cache in memcached."""

import json
import os
import re
import shutil
import subprocess
import urllib.request
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from support import network
from support.fleet import Addressed, Fleet
from support.process import ServerProcess
from support.wait import PATIENCE

SOURCE = Path("/usr/share/mediawiki")
SETTINGS = Path(__file__).with_name("wiki_settings.php")
USER, PASSWORD = "Admin", "only-for-this-test"


def install(directory: Path) -> Path:
    """Makes an empty wiki in `directory`, and returns that. Each `Wiki` copies its database."""
    options = {
        "confpath": directory,
        "dbtype": "sqlite",
        "dbpath": directory / "data",
        "server": f"http://{network.LOOPBACK}",
        "scriptpath": "",
        "skins": "Vector",
        "pass": PASSWORD,
    }
    words = [str(word) for name, value in options.items() for word in (f"--{name}", value)]
    result = subprocess.run(
        ["php", SOURCE / "maintenance" / "install.php", *words, "Test", USER],
        env={**os.environ, "MW_CONFIG_FILE": str(directory / "LocalSettings.php")},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return directory


@dataclass(frozen=True)
class Page:
    html: str
    user: str | None  # To whom it was shown.


class Wiki(ServerProcess):
    """PHP's own web server, and one browser's cookies. An HTTP error raises."""

    _QUESTION = b"HEAD /absent.png HTTP/1.0\r\n"

    def __init__(self, fleet: Fleet, installation: Path, cache: Addressed) -> None:
        address, log_path = fleet.ports.address(), fleet.log_path("wiki")
        env = {
            "MW_CONFIG_FILE": str(SETTINGS),
            "WIKI_INSTALLATION": str(installation),
            "WIKI_DATA": str(shutil.copytree(installation / "data", log_path.with_suffix(""))),
            "WIKI_ADDRESS": address,
            "WIKI_MEMCACHED": cache.address,
        }
        super().__init__(["php", "-q", "-S", address, "-t", str(SOURCE)], address, log_path, env)
        self._browser = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor()
        )

    def log_in(self) -> None:
        """Without "keep me logged in", so that it lasts only while the cache has the session."""
        answer = self._api(
            action="clientlogin",
            username=USER,
            password=PASSWORD,
            logintoken=self._token("login"),
            loginreturnurl=f"http://{self.address}/",
        )
        assert answer["clientlogin"]["status"] == "PASS", answer

    def edit(self, title: str, text: str) -> None:
        """Fails unless the user is logged in."""
        token = self._token("csrf")
        answer = self._api(action="edit", title=title, text=text, token=token, assertuser=USER)
        assert answer["edit"]["result"] == "Success", answer

    def view(self, title: str) -> Page:
        html = self._fetch("index.php?" + urlencode({"title": title}))
        user = re.search(r'"wgUserName":\s*"(\w+)"', html)
        return Page(html, user[1] if user else None)

    def _token(self, kind: str) -> str:
        answer = self._api(action="query", meta="tokens", type=kind)
        return str(answer["query"]["tokens"][f"{kind}token"])

    def _api(self, **fields: str) -> Any:
        answer = json.loads(self._fetch("api.php", urlencode({"format": "json", **fields})))
        assert "error" not in answer, answer
        return answer

    def _fetch(self, path: str, form: str | None = None) -> str:
        body = form.encode() if form else None
        with self._browser.open(f"http://{self.address}/{path}", body, PATIENCE) as response:
            return str(response.read().decode())

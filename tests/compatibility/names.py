"""The names that a running keyway shows to monitoring, as sets of lines with no counts in them."""

import json
import re
from collections.abc import Iterator
from typing import Any

from support.admin import Admin
from support.fleet import Fleet, pool
from support.outage import NO_TIMEOUT
from support.wait import wait_until

STATISTICS_GROUPS = ("", *"settings items slabs servers hotkeys largest prefixes conns".split())
# Queries select by the values of these labels. The others hold names that the user chose.
LABELS_WITH_FIXED_VALUES = ("cause", "le", "state")


def observe(fleet: Fleet) -> dict[str, set[str]]:
    """By subject. The keyway has an item, a hot key, a server that is down and a refused reload."""
    up, down = fleet.memcacheds(2)
    down.kill()
    routes = {"hot:": {"type": "hot", "to": "up", "threshold": 5}, "local:": "local"}
    pools = {"up": pool([up], **NO_TIMEOUT), "down": pool([down], **NO_TIMEOUT)}
    route = {"type": "prefix", "routes": routes, "default": "down"}
    admin = Admin(fleet, {"pools": pools, "route": route})
    assert admin.keyway.text().set("local:item", "value") == b"STORED"
    admin.notice_outage()
    admin.keyway.write_config({"route": "missing"})
    wait_until(lambda: admin.keyway.stat("reloads_refused"), "the refusal of a reload")
    with admin.heating(b"hot:key"):
        return {
            "statistics": set(_statistics(admin)),
            "metrics": set(_metrics(admin.request("/metrics").text)),
            "admin": set(_admin_routes(admin)),
        }


def _statistics(admin: Admin) -> Iterator[str]:
    for group in STATISTICS_GROUPS:
        command = f"stats {group}".strip()
        for name in wait_until(lambda: admin.keyway.stats(group), command):
            # A connection goes by its descriptor, and which prefixes are listed depends on time.
            if group == "conns":
                yield f"{command}\t{name.partition(':')[2]}"
            elif group != "prefixes" or name.startswith("hot:"):
                yield f"{command}\t{name}"
    yield "stats reset\t" + admin.keyway.text().command("stats reset").decode()


def _metrics(text: str) -> Iterator[str]:
    for name, kind in re.findall(r"^# TYPE (\w+) (\w+)$", text, re.MULTILINE):
        yield f"{name}\ttype {kind}"
    for name, labels in re.findall(r"^(\w+)(\{.*\})? \S+$", text, re.MULTILINE):
        yield f"{name}\tseries"
        for label, value in re.findall(r'(\w+)="((?:[^"\\]|\\.)*)"', labels):
            yield f"{name}\tlabel {label}" + (f"={value}" * (label in LABELS_WITH_FIXED_VALUES))


def _admin_routes(admin: Admin) -> Iterator[str]:
    # `stats reset` has emptied these.
    rankings = "clients", "hot_keys", "prefixes"
    wait_until(lambda: all(map(admin.status().get, rankings)), "the rankings")
    # The answer to an unknown path lists the known ones.
    paths = re.findall(r"/[\w/]*", admin.request("/unknown").text)
    question = "/api/locate?key=hot:key&op=get&listener="
    for path in (*paths, "/unknown", question + admin.keyway.address, question + "unknown"):
        response = admin.request(path, "HEAD" if path == "/api/watch" else "GET")
        shown = path.replace(admin.keyway.address, "ADDRESS")
        kind = response.headers.get_content_type()
        yield f"{shown}\t{response.status} {kind}"
        if kind == "application/json":
            yield from (f"{shown}\t{field}" for field in _fields(json.loads(response.text), ""))


def _fields(value: Any, path: str) -> Iterator[str]:
    if isinstance(value, dict):
        for name, member in value.items():
            yield from _fields(member, f"{path}.{name}")
    elif isinstance(value, list):
        for member in value:
            yield from _fields(member, f"{path}[]")
    else:
        kinds = {str: "string", bool: "boolean", int: "number", float: "number"}
        yield f"{path} {kinds.get(type(value), 'null')}"

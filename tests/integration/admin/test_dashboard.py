"""The Grafana dashboard's queries, against a real Prometheus that scrapes two keyways."""

import http.client
import json
import math
import re
import subprocess
from urllib.parse import urlencode

import pytest

from support import network
from support.admin import Admin
from support.keyway import ROOT
from support.outage import NO_TIMEOUT, spread
from support.wait import PATIENCE, wait_until

DASHBOARD = json.loads((ROOT / "deploy" / "grafana" / "keyway.json").read_text())
VARIABLES = {each["name"]: each for each in DASHBOARD["templating"]["list"]}


@pytest.fixture
def prometheus(fleet, tmp_path):
    """Gives a function that starts it, and returns one that asks its API."""
    address, config = fleet.ports.address(), tmp_path / "prometheus.yml"
    started = []

    def ask(path, **parameters):
        connection = http.client.HTTPConnection(*network.host_and_port(address), timeout=PATIENCE)
        try:
            connection.request("GET", f"/api/v1/{path}?{urlencode(parameters)}")
            response = connection.getresponse()
            body = response.read()
        except ConnectionError:
            return None
        finally:
            connection.close()
        assert response.status in (200, 503), (parameters, body)
        return json.loads(body)["data"] if response.status == 200 else None

    def start(targets):
        job = {
            "job_name": "keyway",
            "scrape_interval": "250ms",
            "static_configs": [{"targets": targets}],
        }
        config.write_text(json.dumps({"scrape_configs": [job]}))
        flags = [f"--config.file={config}", f"--storage.tsdb.path={tmp_path}/data"]
        started.append(subprocess.Popen(["prometheus", *flags, f"--web.listen-address={address}"]))
        return ask

    yield start
    for process in started:
        process.kill()
        process.wait()


def expand(query, **chosen):
    """As Grafana does. A variable that is not chosen has its value for All."""
    values = {name: each.get("allValue") for name, each in VARIABLES.items()}
    values |= {"job": "keyway", "__rate_interval": "5s", **chosen}
    return re.sub(r"\$(\w+)", lambda found: values[found[1]], query)


def test_every_query_has_an_answer(fleet, prometheus):
    servers = fleet.memcacheds(3)
    admins = [Admin(fleet, spread("failover", servers, **NO_TIMEOUT)) for _ in range(2)]
    ask = prometheus([admin.address for admin in admins])
    servers[0].kill()
    clients, keys = [admin.keyway.text() for admin in admins], [f"key{n}" for n in range(20)]

    def evaluate(query, **chosen):
        for client in clients:
            client.set(keys[0], "value")
            client.get_many(*keys)
        result = (ask("query", query=expand(query, **chosen)) or {}).get("result", [])
        return [each for each in result if math.isfinite(float(each["value"][1]))]

    wait_until(lambda: len(evaluate("rate(keyway_cmd_get_total[5s]) > 0")) == 2, "two scrapes", 60)
    figures = {}
    for panel in DASHBOARD["panels"]:
        assert panel["type"] == "row" or panel["targets"]
        for target in panel.get("targets", []):
            query = target["expr"]
            series = wait_until(lambda: evaluate(query), f"an answer to {query}")
            for label in re.findall(r"{{(\w+)}}", target["legendFormat"]):
                assert all(label in each["metric"] for each in series), query
            if panel["type"] == "stat":
                [figures[panel["title"]]] = (float(each["value"][1]) for each in series)
            # Each selector in it heeds the choice of processes.
            assert not [
                each for each in evaluate(query, instance="other") if each["value"][1] != "0"
            ]
            assert query.count("keyway_") == query.count('instance=~"$instance"'), query
    assert (figures["Processes"], figures["Servers out of use"]) == (2, 1)
    assert figures["Hit rate"] == pytest.approx(1 / len(keys), rel=0.2)

    offered = {}
    for name in "job", "instance", "pool":
        selector, label = re.fullmatch(
            r"label_values\((.*), (\w+)\)", VARIABLES[name]["query"]
        ).groups()
        offered[name] = set(ask(f"label/{label}/values", **{"match[]": expand(selector)}))
    instances = {admin.address for admin in admins}
    assert offered == {"job": {"keyway"}, "instance": instances, "pool": {"main", "other"}}


def test_no_panels_overlap():
    cells = [
        (x, y)
        for place in (panel["gridPos"] for panel in DASHBOARD["panels"])
        for x in range(place["x"], place["x"] + place["w"])
        for y in range(place["y"], place["y"] + place["h"])
    ]
    assert len(cells) == len(set(cells)) and max(cells)[0] == 23

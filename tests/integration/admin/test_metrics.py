"""/metrics, and the alert rules and the manual that name its metrics."""

import json
import re
import subprocess

import pytest

from support.admin import Admin
from support.fleet import pool
from support.keyway import ROOT
from support.outage import NO_TIMEOUT, spread
from support.wait import PATIENCE, wait_until

RULES = ROOT / "deploy" / "prometheus" / "alerts.yml"
MANUAL = ROOT / "docs" / "monitoring.md"


def promtool(*arguments, stdin=""):
    result = subprocess.run(
        ["promtool", *arguments], input=stdin, capture_output=True, text=True, timeout=PATIENCE
    )
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture
def busy(fleet):
    """It has every metric, a hot key, and names that need escaping."""
    name = 'a "pool"\\é'
    server = {"address": fleet.memcached().address, "name": 'a "server"\\'}
    route = {"type": "hot", "to": name, "threshold": 5}
    admin = Admin(fleet, {"pools": {name: {"servers": [server]}}, "route": route})
    with admin.heating(b"a-private-key"):
        yield admin


def test_promtool_accepts_the_metrics(busy):
    text = busy.request("/metrics").text
    promtool("check", "metrics", stdin=text)
    assert r'{pool="a \"pool\"\\x5c\\xc3\\xa9",server="a \"server\"\\x5c"} 1' in text
    assert "a-private-key" not in text


def test_rules_and_manual_name_the_metrics_that_exist(busy):
    families = set(re.findall(r"^# TYPE (\w+)", busy.request("/metrics").text, re.MULTILINE))
    series = {name.partition("{")[0] for name in busy.metrics()}
    in_rules, in_manual = (set(re.findall(r"keyway_\w+", f.read_text())) for f in (RULES, MANUAL))
    assert in_rules and in_rules <= series
    assert in_manual <= series | families
    from_stats = {f"keyway_{name}_total" for name in busy.keyway.stats()}
    assert families - from_stats <= in_manual


def test_promtool_accepts_the_rules():
    promtool("check", "rules", RULES)


@pytest.mark.concurrent
def test_counts_are_exact_over_workers_and_outlast_resets(fleet):
    config = {"threads": 2, "pools": {"main": pool(fleet.memcacheds(2), **NO_TIMEOUT)}}
    admin = Admin(fleet, config)
    for client in (admin.keyway.text(), admin.keyway.text()):
        client.set("here", "value")
        client.get_many("here", "here", "here", "absent", "gone")
    assert client.command("stats reset") == b"RESET"
    admin.keyway.hang_up()
    wait_until(lambda: admin.metrics()["keyway_reloads_applied_total"] == 1)
    metrics = admin.metrics()
    expected = {
        "keyway_cmd_get_total": 10,
        "keyway_cmd_set_total": 2,
        "keyway_connections": 2,
        'keyway_pool_requests_total{pool="main"}': 12,
        'keyway_pool_hits_total{pool="main"}': 6,
        'keyway_pool_misses_total{pool="main"}': 4,
        'keyway_pool_servers_up{pool="main"}': 2,
        'keyway_pool_latency_seconds_count{pool="main"}': 12,
        'keyway_pool_latency_seconds_bucket{pool="main",le="+Inf"}': 12,
    }
    assert {name: metrics[name] for name in expected} == expected
    traffic = {"reads": 10, "writes": 2, "hits": 6, "misses": 4, "hot_hits": 0, "errors": 0}
    assert admin.status()["traffic"] == traffic


def test_a_timeout_has_its_cause_and_its_bucket(fleet):
    server = fleet.memcached()
    admin = Admin(fleet, {"pools": {"main": pool([server], timeout_ms=150)}})
    server.pause()
    assert admin.keyway.text().command("get key").startswith(b"SERVER_ERROR")
    metrics = admin.metrics()
    errors = {name: value for name, value in metrics.items() if "pool_errors" in name and value}
    assert errors == {'keyway_pool_errors_total{pool="main",cause="timeout"}': 1}
    latency = metrics['keyway_pool_latency_seconds_sum{pool="main"}']
    buckets = {n: v for n, v in metrics.items() if "pool_latency_seconds_bucket" in n}
    assert latency > 0.14 and len(buckets) == 17
    for name, value in buckets.items():
        assert value == (latency < float(re.findall(r'le="(.*)"', name)[0])), name


def test_an_outage_shows_and_raises_its_alerts(fleet, tmp_path):
    servers = fleet.memcacheds(2)
    admin = Admin(fleet, spread("replicate", servers, **NO_TIMEOUT))
    servers[0].kill()
    admin.notice_outage()
    client = admin.keyway.text()
    assert {client.set(f"key{number}", "value") for number in range(7)} == {b"STORED"}
    metrics, labels = admin.metrics(), '{pool="main",server="s0"}'
    shown = [metrics[f"keyway_server_{n}{labels}"] for n in ("up", "outages_total", "journal_keys")]
    assert shown == [0, 1, 7]
    sharing = {"keepers": 2, "keepers_reached": 1, "open_logs": 1}
    wait_until(lambda: admin.status()["sharing"] == sharing, "the state of the shared journal")
    metrics = admin.metrics()
    assert {name: metrics[f"keyway_journal_{name}"] for name in sharing} == sharing

    # The real metrics, held for ten minutes, go through the real rules.
    firing = [
        {"labels": '{alertname="KeywayServerDown",pool="main",server="s0"}', "value": 1},
        {"labels": '{alertname="KeywayPoolDown",pool="main"}', "value": 1},
        {"labels": '{alertname="KeywayJournalKeepersDown"}', "value": 1},
    ]
    query = 'count by (alertname, pool, server) (ALERTS{alertstate="firing"})'
    test = {
        "interval": "1m",
        "input_series": [{"series": n, "values": f"{v:f}+0x10"} for n, v in metrics.items()],
        "promql_expr_test": [{"expr": query, "eval_time": "10m", "exp_samples": firing}],
    }
    path = tmp_path / "rules_test.yml"
    path.write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
    promtool("test", "rules", path)

    servers[0].start()
    wait_until(lambda: admin.metrics()[f"keyway_server_journal_keys{labels}"] == 0)
    assert admin.metrics()[f"keyway_server_up{labels}"] == 1

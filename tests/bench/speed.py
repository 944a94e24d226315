"""The sections that measure what protocols, features and sizes cost keyway itself."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from bench.load import WORKLOADS, Workload, key_prefix
from bench.report import Report, Targets
from bench.rig import Rig, Settings, Start, compare
from bench.series import medians
from support.certificates import Authority
from support.fleet import pool
from support.process import ServerProcess

UNIFORM = "single", "pipelined", "multiget", "large"


def protocols(settings: Settings) -> Report:
    report = Report("Meta and binary clients beside text clients, through a pool")
    for case in "single", "pipelined", "multiget":
        contenders: dict[str, tuple[Start, Workload]] = {
            protocol: (Rig.router, replace(WORKLOADS[case], protocol=protocol))
            for protocol in ("text", "meta", "binary")
        }
        contenders["meta, text pool"] = _text_router, contenders["meta"][1]
        _beside_text(settings, report, case, contenders)
        if case != "single":
            # By default memcached writes after 20 commands, and a multi-key get is only one.
            patient = replace(settings, backend_flags=("-R", "1000"))
            pair = {name: contenders[name] for name in ("text", "meta")}
            _beside_text(patient, report, f"{case}, servers -R 1000", pair)
    return report


def scaling(settings: Settings) -> Report:
    report = Report("The larger case beside the smaller")
    single, pipelined, multiget = (WORKLOADS[name] for name in ("single", "pipelined", "multiget"))
    cases: dict[str, dict[str, tuple[Start, Workload]]] = {
        "connections": {str(n): (Rig.router, replace(single, connections=n)) for n in (640, 64)},
        "keys per get": {
            str(n): (Rig.router, replace(multiget, keys_per_get=n)) for n in (500, 50)
        },
        "prefixes": {
            str(n): (partial(_prefix_router, n), replace(pipelined, prefixes=n)) for n in (100, 10)
        },
        # Unbatched, so that the cost of placement is not mixed with that of smaller batches.
        "servers": {"1000": (_thousand_server_router, single), "3": (Rig.router, single)},
    }
    for case, contenders in cases.items():
        samples = report.samples[case] = compare(settings, contenders)
        larger, smaller = samples.values()
        report.add_ratios(case, larger, [smaller])
    return report


def costs(settings: Settings) -> Report:
    with tempfile.TemporaryDirectory(prefix="keyway-bench-") as directory:
        return _costs(settings, Authority(Path(directory), "authority"))


def _costs(settings: Settings, authority: Authority) -> Report:
    report = Report("Each feature beside a plain pool on one worker")
    for case in UNIFORM:
        features: dict[str, Start] = {"plain": Rig.router, "hot": Rig.hot_router}
        if case in ("single", "pipelined"):
            features |= {"replicate": _replicating_router, "two workers": _two_worker_router}
        contenders = {name: (start, WORKLOADS[case]) for name, start in features.items()}
        if case != "multiget":
            with_tls = replace(WORKLOADS[case], tls_ca=authority.path)
            contenders["TLS from clients"] = partial(_tls_router, authority), with_tls
        samples = report.samples[case] = compare(settings, contenders)
        for name in list(contenders)[1:]:
            targets = Targets(cpu=1.05 if name == "hot" else None)
            report.add_ratios(f"{case}, {name}", samples[name], [samples["plain"]], targets)

    skewed = WORKLOADS["skewed"]
    starts: dict[str, Start] = {"plain": Rig.router, "hot": Rig.hot_router}
    starts["hot with ttl_ms"] = partial(Rig.hot_router, ttl_ms=1000)
    samples = compare(settings, {name: (start, skewed) for name, start in starts.items()})
    report.samples["skewed"] = samples
    for name in starts:
        share = medians(samples[name]).backend_reads_per_key
        target = 0.3 if name == "hot with ttl_ms" else None
        report.add(f"skewed, {name}", "share of reads that reach the pool", share, at_most=target)
        if name != "plain":
            report.add_ratios(f"skewed, {name}", samples[name], [samples["plain"]], Targets())
    return report


def _beside_text(
    settings: Settings, report: Report, case: str, contenders: Mapping[str, tuple[Start, Workload]]
) -> None:
    samples = report.samples[case] = compare(settings, contenders)
    for name in list(contenders)[1:]:
        report.add_ratios(f"{case}, {name}", samples[name], [samples["text"]], Targets(cpu=1.2))


def _text_router(rig: Rig) -> ServerProcess:
    return rig.router(pools={"main": pool(rig.start_backends(), protocol="text")})


def _prefix_router(prefixes: int, rig: Rig) -> ServerProcess:
    routes = {key_prefix(number): "main" for number in range(prefixes)}
    return rig.router(route={"type": "prefix", "routes": routes})


def _thousand_server_router(rig: Rig) -> ServerProcess:
    """The three backends, under a thousand loopback addresses. It must be the first to start."""
    hosts = [f"127.0.{1 + number // 250}.{1 + number % 250}" for number in range(1000)]
    backends = rig.start_backends(hosts)
    servers = [f"{host}:{backends[number % 3].port}" for number, host in enumerate(hosts)]
    return rig.router(pools={"main": {"servers": servers}})


def _replicating_router(rig: Rig) -> ServerProcess:
    """Reads are spread over two of the backends, and the third is their replica.

    What sharing adds is measured by the section `fleet`.
    """
    backends = rig.start_backends()
    pools = {"east": pool(backends[:2]), "west": pool(backends[2:])}
    route = {"type": "replicate", "to": ["east", "west"]}
    return rig.router(pools=pools, route=route, journal={"share": False})


def _tls_router(authority: Authority, rig: Rig) -> ServerProcess:
    tls = authority.issue("keyway").settings()
    return rig.router(listen=[{"address": rig.fleet.ports.address(), "tls": tls}])


def _two_worker_router(rig: Rig) -> ServerProcess:
    return rig.router(threads=2)

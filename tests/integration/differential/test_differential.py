"""keyway answers random pipelines as memcached does, apart from what docs/protocols.md lists.

KEYWAY_DIFFERENTIAL_SEED picks another run, and KEYWAY_DIFFERENTIAL_LENGTH the steps in each case.
KEYWAY_DIFFERENTIAL_MEMCACHED is the path of memcached 1.6.45, to use in place of Debian's 1.6.18.
"""

import contextlib
import os

import pytest

from differential import dialects
from differential.binary import Binary
from differential.classic import Classic
from differential.comparison import Comparison, Difference
from differential.meta import Meta
from differential.step import Source, Step
from support.admin import Admin
from support.fleet import POOL_PROTOCOLS
from support.fleet import pool as pool_of
from support.memcached import Memcached
from support.wait import wait_until

SEED = os.environ.get("KEYWAY_DIFFERENTIAL_SEED", "1")
LENGTH = int(os.environ.get("KEYWAY_DIFFERENTIAL_LENGTH", "5000"))
CURRENT = os.environ.get("KEYWAY_DIFFERENTIAL_MEMCACHED")


def memcached(fleet):
    if not CURRENT:
        return fleet.memcached()
    # Its flush_all misses an item that a background thread has locked or is moving.
    flags = "-o", "no_lru_maintainer,no_lru_crawler"
    address, log = fleet.ports.address(), fleet.log_path("memcached")
    return fleet.start(Memcached(address, log, flags, program=CURRENT))


def pipeline(generator, source):
    """Some runs of steps become one, so that commands also follow each other with no fence."""
    steps = []
    for _ in range(source.pick([1, 3, 10, 10, 40])):
        step = generator.step()
        if steps and steps[-1].joinable and step.joinable and source.chance(0.5):
            step = Step(steps.pop().data + step.data, joinable=True)
        steps.append(step)
    return steps


@pytest.mark.timeout(120 + LENGTH // 100)
@pytest.mark.parametrize("pool", [None, *POOL_PROTOCOLS], ids=lambda pool: f"{pool or 'no'}_pool")
@pytest.mark.parametrize("client", ["text", "meta", "binary"])
def test_same_answers_as_memcached(fleet, client, pool):
    if pool:
        main = pool_of([memcached(fleet) for _ in range(3)], protocol=pool, timeout_ms=10_000)
        admin = Admin(fleet, {"pools": {"main": main}})
    else:
        admin = Admin(fleet, {"threads": 2})
    keyway, reference = admin.keyway, memcached(fleet)
    if pool:
        version = reference.text().command("version")
        wait_until(lambda: keyway.text().command("version") == version, "the servers' version")
    source = Source(f"{SEED} {client} {pool}", current=bool(CURRENT))
    if client == "binary":
        generator, dialect = Binary(source), dialects.Binary(writes_return_cas=pool != "text")
    else:
        generator = Meta(source, pool) if client == "meta" else Classic(source)
        dialect = dialects.Text()

    comparison = Comparison(reference.address, keyway.address, dialect, pool, source)
    with contextlib.closing(comparison):
        try:
            comparison.run([generator.opening()])
            while comparison.steps < LENGTH:
                comparison.run(pipeline(generator, source))
                if source.chance(0.1):
                    comparison.finish(generator.closing())
        except Difference as difference:
            report = f"KEYWAY_DIFFERENTIAL_SEED={SEED}, {difference}"
            raise pytest.fail.Exception(report, pytrace=False) from None
    # Not from `stats`, which some of the steps reset.
    assert admin.metrics()["keyway_failed_read_misses_total"] == comparison.refused_quiet_reads
    assert len(source.tokens) > 5 or LENGTH < 1000, "too few items were read to compare anything"

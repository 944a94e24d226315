"""What the generators share: a step, and the keys, values and times that steps are made of."""

import random
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

Choice = TypeVar("Choice")
Pools = frozenset[str]

ANY_POOL: Pools = frozenset()
TEXT_POOL: Pools = frozenset({"text"})
CLASSIC_POOLS: Pools = frozenset({"text", "binary"})
ALL_POOLS: Pools = CLASSIC_POOLS | {"meta"}

MAX_VALUE = 1 << 20
WRONG_CAS = 1 << 62

PLAIN_KEYS = [b"a", b"bb", b"key:3", b"noreply", b"caf\xc3\xa9\t\x01", b"p" * 180, b"q" * 250]
# Whether memcached pads a counter that became shorter depends on who else holds the item. So
# numbers live under keys of their own, and nothing looks at their size or their history.
COUNTER_KEYS = [b"n1", b"n2", b"n3"]
# No classic command line can name these.
RAW_KEYS = [b"two words", b"x\r\nflush_all\r\n", b"\x00\xff"]
ABSENT_KEY = b"absent"

# Counters stay under 2**63, and no value has a minus sign: before memcached counts on a larger one,
# it looks for that sign in whatever memory follows the value.
_NUMBERS = b"0,1,9,10,99,007,12 , 12,+5,1x,,4294967296,18446744073709551616".split(b",")
_WORDS = [b"", b"x", b"hello", b"END\r\n", b"\r\nVALUE a 0 1\r\n", b"\x00\x81\xff", b"EN"]


@dataclass(frozen=True)
class Cas:
    """One CAS token as each side knows it."""

    memcached: int
    keyway: int


@dataclass(frozen=True)
class Step:
    """One command. `%CAS%` in text stands for `cas`, which in binary goes into the header."""

    data: bytes
    key: bytes = b""
    cas: Cas | None = None
    # The pool protocols that cannot express it.
    beyond: Pools = ANY_POOL
    # It is well formed, and its answer can be compared without knowing its key.
    joinable: bool = False
    # A quiet read: where another command would be refused, it is a miss, and so has no answer.
    quiet_read: bool = False
    # A quiet read whose key is too long. memcached has an error for it.
    long_key: bool = False

    @property
    def compares(self) -> bool:
        """Most commands take a token of zero for none."""
        return bool(self.cas and self.cas.memcached)

    def also_beyond(self, pools: Pools) -> "Step":
        return replace(self, beyond=self.beyond | pools)


class Source:
    """Seeded choices, and the CAS tokens that the two sides have given out so far."""

    def __init__(self, seed: str, current: bool) -> None:
        # The reference is a current memcached, which has the later meta flags. Otherwise it is
        # 1.6.18, whose reading of malformed lines keyway keeps.
        self.current = current
        self.random = random.Random(seed)
        self.tokens: dict[bytes, list[Cas]] = {}
        self._start = int(time.time())

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def pick(self, choices: Sequence[Choice]) -> Choice:
        return self.random.choice(choices)

    def step(self, makers: Sequence[tuple[float, Callable[[], Step]]]) -> Step:
        """From one of the makers, by weight."""
        return self.random.choices(makers, [weight for weight, _ in makers])[0][1]()

    def key(self, raw: bool = False) -> bytes:
        return self.pick(PLAIN_KEYS + COUNTER_KEYS + (RAW_KEYS if raw else []))

    def value(self, key: bytes) -> bytes:
        if key in COUNTER_KEYS:
            return self.pick(_NUMBERS)
        if self.chance(0.002):
            return b"L" * (MAX_VALUE + 1)
        if self.chance(0.02):
            return self.random.randbytes(self.pick([500, 2000, 10_000])).hex().encode() + b"x"
        return self.pick(_WORDS) + b"v%d" % self.random.randrange(100) * self.chance(0.7)

    def flags(self) -> int:
        return self.pick([0, 0, 1, 65536, (1 << 32) - 1])

    def delta(self) -> int:
        return self.pick([0, 1, 1, 5, 95, 1 << 32, 1 << 50])

    def future(self) -> int:
        """An expiry that outlasts the test."""
        return self.pick([0, 0, 100_000, 200_000, 2_592_000, self._start + 5_000_000])

    def expiry(self, signed: bool = True) -> int:
        if self.chance(0.9):
            return self.future()
        return self.pick([2_592_001, self._start - 1000, *([-1] if signed else [])])

    def cas(self, key: bytes) -> Cas:
        """Mostly the newest token of the key; otherwise an old one, zero or one too high."""
        known = self.tokens.get(key, [])
        if known and self.chance(0.8):
            return known[-1] if self.chance(0.8) else self.pick(known)
        number = self.pick([0, WRONG_CAS])
        return Cas(number, number)

"""Random meta commands, among classic ones that work on the same items."""

import base64
import itertools
from dataclasses import replace

from differential.classic import LONG_KEY, SILENT, Classic
from differential.step import (
    ABSENT_KEY,
    ALL_POOLS,
    ANY_POOL,
    CLASSIC_POOLS,
    COUNTER_KEYS,
    MAX_VALUE,
    PLAIN_KEYS,
    RAW_KEYS,
    TEXT_POOL,
    Pools,
    Source,
    Step,
)

# Each is an error in every command.
BAD_FLAGS = b"z,S1,v v,Oa Ob,T,Tx,N1x,Fx,F-1,C,C-1,Jx,D-1,b".split(b",")
BAD_FLAGS.append(b"O" + b"o" * 32)
TOO_MANY = b"P " * 18
OLD_BAD_FLAGS = [*BAD_FLAGS, b"R-", b"1", b"\xff", b"\x7f", b"M", b"MEE", TOO_MANY]
# A pool of memcached 1.6.18 would refuse these, or run them with another meaning.
LATER = [b"mg %s N60 E1", b"ms %s 0 MP s", b"ms %s 0 E1", b"ms %s 0 MA N60"]
LATER += [b"md %s x", b"md %s I x", b"md %s I E1", b"ma %s E1"]
BARE = [b"mg", b"ms", b"md", b"ma", b"me", b"mx a", b"m", b"mgx a", b"ms a", b"ms a x", b"ms a -1"]


class Meta(Classic):
    def __init__(self, source: Source, pool: str | None) -> None:
        super().__init__(source)
        # Most commands keep to what the pool can carry, so that its items do change.
        self._rare = 0.03 if pool in CLASSIC_POOLS else 0.25
        self._next: list[Step] = []
        self._chosen = itertools.count(1 << 40)
        self._has_old_pool = pool is not None and not source.current

    def step(self) -> Step:
        if self._next:
            return self._next.pop()
        return self.source.step(
            [
                (30, self._meta_get),
                (25, self._meta_set),
                (8, self._meta_delete),
                (10, self._meta_arithmetic),
                (3, self._meta_debug),
                (8, self._invalid),
                (self._has_old_pool, self._later),
                (20, super().step),
            ]
        )

    def _some(self, probability: float, *flags: bytes) -> list[bytes]:
        return [flag for flag in flags if self.source.chance(probability)]

    def _current(self, probability: float, *flags: bytes) -> list[bytes]:
        return self._some(probability * self.source.current, *flags)

    def _new_cas(self) -> list[bytes]:
        """Never the same twice, so that tokens can still be paired."""
        return self._current(self._rare, b"E%d" % next(self._chosen))

    def _finish(
        self, verb: bytes, key: bytes, flags: list[bytes], beyond: Pools, value: bytes | None = None
    ) -> Step:
        source = self.source
        flags += self._some(0.3, b"O" + source.pick([b"", b"1", b"4294967296", b"kc", b"o" * 31]))
        flags += self._some(0.03, b"Pproxy", b"Lpath/")
        name = key
        if key in RAW_KEYS or (len(key) <= 186 and source.chance(0.15)):
            name = base64.b64encode(key)
            flags.append(b"b")
        source.random.shuffle(flags)
        if value is None:
            data = self.line(verb, name, *flags)
        else:
            data = self.line(verb, name, len(value), *flags) + value + b"\r\n"
        if key in RAW_KEYS:
            beyond |= TEXT_POOL
        return Step(data, key, source.cas(key) if b"C%CAS%" in flags else None, beyond)

    def _meta_get(self) -> Step:
        source = self.source
        key = source.key(raw=True)
        needs_meta = self._some(self._rare, b"t", b"u")
        # memcached reports garbage as the TTL of an item that the same command has expired.
        expiry = source.future() if b"t" in needs_meta else source.expiry()
        if key not in COUNTER_KEYS:
            needs_meta += self._some(self._rare, b"h", b"l", b"N%d" % expiry)
            needs_meta += self._some(self._rare, b"R%d" % source.pick([0, 50, 150_000, 300_000]))
        flags = needs_meta + self._some(0.6, b"v", b"c") + self._some(0.3, b"f", b"q")
        flags += self._some(0.3 * (key not in COUNTER_KEYS), b"s")
        flags += self._some(0.3 * (key not in RAW_KEYS), b"k")
        flags += self._some(0.15, b"T%d" % source.pick([expiry, source.future()]))
        flags += self._some(0.02, b"I", b"F1", b"D1", b"J1", b"MZ")
        flags += self._current(0.3, b"C%CAS%") + self._current(0.02, b"x") + self._new_cas()
        step = self._finish(b"mg", key, flags, CLASSIC_POOLS if needs_meta else ANY_POOL)
        return replace(step, quiet_read=b"q" in flags)

    def _meta_set(self) -> Step:
        source = self.source
        key = source.key(raw=True)
        modes = [b"", b"", b"", b"S", b"E", b"R", b"P", *([] if key in COUNTER_KEYS else [b"A"])]
        mode = source.pick(modes)
        flags = self._some(0.3, b"c", b"k", b"q", b"C%CAS%") + ([b"M" + mode] if mode else [])
        flags += self._some(0.5, b"F%d" % source.flags(), b"T%d" % source.expiry())
        flags += self._some(self._rare * (key not in COUNTER_KEYS), b"I")
        flags += self._some(0.02, b"v", b"t", b"f", b"u", b"R1")
        new_cas = self._new_cas()
        chance = self._rare * (key not in COUNTER_KEYS)
        later = self._current(chance, b"s", b"N%d" % source.expiry())
        flags += new_cas + later
        beyond = CLASSIC_POOLS if new_cas or (later and mode in (b"A", b"P")) else ANY_POOL
        step = self._finish(b"ms", key, flags, beyond, value := source.value(key))
        if len(value) > MAX_VALUE:
            return replace(step, beyond=ANY_POOL)
        if b"I" in flags and step.cas and mode in (b"", b"S", b"R"):
            return step.also_beyond(CLASSIC_POOLS)
        if b"c" in flags or (step.compares and mode in (b"A", b"P")):
            return step.also_beyond(TEXT_POOL)
        return step

    def _meta_delete(self) -> Step:
        source = self.source
        key = source.key(raw=True)
        flags = self._some(0.3, b"k", b"q", b"C%CAS%", b"T%d" % source.expiry())
        flags += self._some(2 * self._rare * (key not in COUNTER_KEYS), b"I")
        flags += self._some(0.02, b"v", b"c", b"t", b"N1")
        flags += self._current(2 * self._rare, b"x", b"F%d" % source.flags()) + self._new_cas()
        beyond = TEXT_POOL if b"C%CAS%" in flags else ANY_POOL
        leaves_item = b"I" in flags or b"x" in flags
        return self._finish(b"md", key, flags, CLASSIC_POOLS if leaves_item else beyond)

    def _meta_arithmetic(self) -> Step:
        source = self.source
        key = source.pick(COUNTER_KEYS) if source.chance(0.85) else source.key(raw=True)
        needs_meta = self._some(self._rare, b"t")
        if source.chance(self._rare):
            needs_meta.append(b"T%d" % source.future())
            # memcached loses this TTL whenever it moves the counter, so set another at once.
            if key not in RAW_KEYS:
                self._next.append(Step(self.line(b"touch", key, source.future())))
        flags = needs_meta + self._some(0.6, b"v") + self._some(0.25, b"c", b"k", b"C%CAS%")
        flags += self._some(0.5, b"D%d" % source.delta(), b"J%d" % source.delta())
        flags += self._some(0.5, b"M" + source.pick([b"I", b"+", b"D", b"-"]))
        # memcached 1.6.18 forgets `q` when it creates the counter.
        creates = key in COUNTER_KEYS and source.chance(0.3)
        flags += [b"N%d" % source.future()] if creates else self._some(0.2, b"q")
        flags += self._current(0.2 * creates, b"q")
        if new_cas := self._new_cas():
            # memcached loses this too when it moves the counter, so replace the item at once.
            flags += new_cas
            needs_meta += new_cas
            if key not in RAW_KEYS:
                self._next.append(Step(b"set %s 0 0 1\r\n5\r\n" % key))
        step = self._finish(b"ma", key, flags, CLASSIC_POOLS if needs_meta else ANY_POOL)
        return step.also_beyond(TEXT_POOL) if creates or step.compares or b"c" in flags else step

    def _meta_debug(self) -> Step:
        key = self.source.pick(PLAIN_KEYS)
        encode = len(key) <= 186 and self.source.chance(0.3)
        # A current memcached overlooks a `b` that ends the line.
        words = [base64.b64encode(key), b"b", *self._current(1, b"P")] if encode else [key]
        return Step(self.line(b"me", *words), key, beyond=CLASSIC_POOLS)

    def _later(self) -> Step:
        key = self.source.pick(PLAIN_KEYS)
        line = self.source.pick(LATER) % key
        return Step(line + b"\r\n" * (1 + line.startswith(b"ms")), key, beyond=ALL_POOLS)

    def _invalid(self) -> Step:
        source = self.source
        if source.chance(0.15) and not source.current:
            return Step(self.line(source.pick([*BARE, b"me " + LONG_KEY, b"me ! b"])))
        verb = source.pick([b"mg", b"ms", b"ma", *([] if source.current else [b"md"])])
        key, flags = ABSENT_KEY, self._some(0.3, b"q", b"k", b"c")
        block = b"abc\r\n" if verb == b"ms" else b""
        if source.chance(0.1) and not (source.current and verb == b"ma"):
            key = LONG_KEY
        elif verb in (b"ms", b"ma") and source.chance(0.15):
            flags.append(b"MZ")
        elif verb == b"ms" and source.chance(0.2) and not source.current:
            block = b"abcd\r\n"
        else:
            bad = [*BAD_FLAGS, b"Ex"] if source.current else OLD_BAD_FLAGS
            flags += source.random.sample(bad, source.pick([1, 1, 2, 3]))
        source.random.shuffle(flags)
        size = 3
        if block and (key == LONG_KEY or TOO_MANY in flags) and not source.current:
            size, block = len(SILENT), SILENT + b"\r\n"
        data = self.line(verb, key, *([size] if block else []), *flags) + block
        is_miss = verb == b"mg" and key == LONG_KEY and b"q" in flags
        return Step(data, quiet_read=is_miss, long_key=is_miss)

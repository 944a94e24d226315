"""Random classic text commands."""

from differential.step import ABSENT_KEY, COUNTER_KEYS, PLAIN_KEYS, Source, Step

STORES = [b"set"] * 5 + [b"add", b"add", b"replace", b"append", b"prepend", b"cas", b"cas"]
LONG_KEY = b"k" * 251
NOT_NUMBERS = [b"x", b"1x", b"-", b"+", b"0x10", b"1.5", b"\t", b"--1", b"18446744073709551616"]
# memcached takes some of these for numbers, depending on the field.
ODD_NUMBERS = [b"+0", b"-0", b"-1", b"00", b"\t0", b"0\tx", b"4294967296", b"9223372036854775808"]
KEYLESS = [
    *b"version|version x|verbosity 0|verbosity 0 noreply|verbosity|verbosity x".split(b"|"),
    *b"verbosity noreply|verbosity 0 x|verbosity 0 0 0|stats|stats reset|stats x".split(b"|"),
    *b"flush_all x|flush_all x noreply|flush_all noreply x|flush_all 0 0 0|shutdown".split(b"|"),
    *b"| |\r|x|GET a|get|gets|gat|gats|gat 1|gat x|gat x a|getx a|touch|delete|incr".split(b"|"),
    *b"misbehave|x HTTP/1.1|sets HTTP/1.1|\x00get a|\xff\xfe".split(b"|"),
]
# Those to which a current memcached gives the same answer.
LASTING = [
    *b"version|version x|verbosity 0|verbosity 0 noreply|verbosity x|stats|stats reset".split(b"|"),
    *b"stats x|flush_all x|flush_all x noreply|GET a|gat x a|getx a|misbehave".split(b"|"),
]
# The value of a store whose line is refused. memcached 1.6.18 runs it, and that has no answer.
SILENT = b"verbosity 0 noreply"


class Classic:
    def __init__(self, source: Source) -> None:
        self.source = source

    def step(self) -> Step:
        return self.source.step(
            [
                (30, self._get),
                (30, self._store),
                (8, self._arithmetic),
                (5, self._delete),
                (4, self._touch),
                (0.3, self._flush),
                (4, self._keyless),
                (6, self._odd_store),
                (6, self._odd_line),
            ]
        )

    def opening(self) -> Step:
        """In memcached a delayed flush brings flushed items back, so it can only come first."""
        return Step(b"flush_all 1000000\r\n")

    def closing(self) -> Step:
        line = self.source.pick([b"quit", b"quit now", b"GET / HTTP/1.1", b"POST HTTP/"])
        return Step(line + b"\r\n")

    def line(self, *words: bytes | int) -> bytes:
        """Now and then with the spacing and the endings that memcached also takes."""
        parts = [word if isinstance(word, bytes) else b"%d" % word for word in words]
        if self.source.chance(0.9):
            return b" ".join(parts) + b"\r\n"
        start, gap = self.source.pick([b"", b"  "]), self.source.pick([b" ", b"   "])
        if self.source.current:
            return gap.join(parts) + self.source.pick([b"\n", b" \r\n"])
        return start + gap.join(parts) + self.source.pick([b"\n", b" \r\n", b"\x00 hidden\r\n"])

    def _keyless(self) -> Step:
        return Step(self.source.pick(LASTING if self.source.current else KEYLESS) + b"\r\n")

    def _noreply(self) -> list[bytes]:
        last = self.source.pick([b"noreply", b"noreply", b"junk"])
        return [last] if self.source.chance(0.25) else []

    def _get(self) -> Step:
        source = self.source
        verb = source.pick([b"get"] * 6 + [b"gets"] * 4 + [b"gat", b"gats", b"bget"])
        verb = b"get" if verb == b"bget" and source.current else verb
        # memcached hangs up on any other line of over 2 KiB that takes it more than one read.
        most = 30 if verb in (b"get", b"gets") else 7
        keys = [source.key() for _ in range(source.pick([1, 1, 1, 1, 2, 3, 7, most]))]
        expiry = [source.expiry()] if verb.startswith(b"gat") else []
        return Step(self.line(verb, *expiry, *keys), joinable=True)

    def _store(self) -> Step:
        source = self.source
        verb = source.pick(STORES)
        key = source.pick(PLAIN_KEYS) if verb == b"append" else source.key()
        value = source.value(key)
        words: list[bytes | int] = [verb, key, source.flags(), source.expiry(), len(value)]
        if verb == b"cas":
            line = self.line(*words, b"%CAS%", *self._noreply())
            return Step(line + value + b"\r\n", key, source.cas(key))
        return Step(self.line(*words, *self._noreply()) + value + b"\r\n", joinable=True)

    def _arithmetic(self) -> Step:
        source = self.source
        key = source.pick(COUNTER_KEYS) if source.chance(0.8) else source.key()
        verb = source.pick([b"incr", b"decr"])
        if source.chance(0.05) and key in COUNTER_KEYS:
            return Step(b"set %s 0 0 1\r\n5\r\n" % key + self.line(verb, key, (1 << 64) - 1))
        return Step(self.line(verb, key, source.delta(), *self._noreply()), joinable=True)

    def _delete(self) -> Step:
        if self.source.current:
            key = self.source.pick([key for key in PLAIN_KEYS + COUNTER_KEYS if key != b"noreply"])
            rest = self.source.pick([b"", b"0", b"noreply"]).split()
            return Step(self.line(b"delete", key, *rest))
        hold = [self.source.pick([0, 10])] if self.source.chance(0.3) else []
        return Step(self.line(b"delete", self.source.key(), *hold, *self._noreply()), joinable=True)

    def _touch(self) -> Step:
        line = self.line(b"touch", self.source.key(), self.source.expiry(), *self._noreply())
        return Step(line, joinable=True)

    def _flush(self) -> Step:
        rest = self.source.pick([b"", b" 0", b" -1", b" noreply", b" 0 noreply", b" 0 junk"])
        return Step(b"flush_all" + rest + b"\r\n", joinable=True)

    def _spoil(self, words: list[bytes], fields: range) -> list[bytes]:
        """With an odd number in one of `fields`, a key too long, or a word too few or too many."""
        source = self.source
        fault = source.pick(["number", "number", "number", "key", "few", "many"])
        if fault == "number" and fields:
            numbers = NOT_NUMBERS[:2] if source.current else NOT_NUMBERS + ODD_NUMBERS
            words[source.pick(fields)] = source.pick(numbers)
        elif fault == "key" or source.current:
            words[1] = LONG_KEY
        elif fault == "few":
            words.pop()
        else:
            words += [b"0"] * source.pick([1, 2, 30])
        return words + self._noreply()

    def _odd_store(self) -> Step:
        """When its line has no size that counts, its data block is read as a command."""
        source = self.source
        verb, key = source.pick(STORES), source.pick(PLAIN_KEYS)
        size = source.pick([b"3"] * 6 + [b"+3", b"03", b"2", b"4", b"-1", b"x", b"2147483646"])
        size = b"3" if source.current else size
        words = [verb, key, b"5", b"0", size, *([b"0"] if verb == b"cas" else [])]
        if size == b"3":
            words[4] = b"%d" % len(SILENT)
            words = self._spoil(words, source.pick([range(2, 4), range(5, len(words))]))
            value = b"x" * len(SILENT) if source.current else SILENT
            return Step(self.line(*words) + value + b"\r\n")
        return Step(self.line(*words) + b"abc\r\n\r\n")

    def _odd_line(self) -> Step:
        source = self.source
        # A current memcached follows this error with an empty line.
        if source.chance(0.2) and not source.current:
            start = source.pick([b"get", b"gets", b"gat 0", b"get " + ABSENT_KEY])
            return Step(self.line(start, LONG_KEY, ABSENT_KEY))
        verb = source.pick([b"incr", b"decr", b"touch", *([] if source.current else [b"delete"])])
        return Step(self.line(*self._spoil([verb, source.key(), b"0"], range(2, 3))))

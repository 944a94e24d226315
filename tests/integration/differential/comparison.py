"""Sends the same pipelines to memcached and to keyway, and stops at the first difference."""

import itertools
import re
import select
import socket
import struct
from collections import deque
from collections.abc import Sequence

from differential.dialects import Answer, Dialect
from differential.step import Cas, Source, Step
from support import network
from support.wait import PATIENCE

# Each server's clock ticks at its own moment, and the two runs of a pipeline take time.
CLOCK_JITTER = 3
LEVEL = b"1.6.45"


class Difference(Exception):
    """keyway has not answered as memcached has."""


class Side:
    """One connection, opened again after a step has closed it."""

    def __init__(self, address: str, dialect: Dialect) -> None:
        self._address = address
        self._dialect = dialect
        self._socket: socket.socket | None = None

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def exchange(self, commands: Sequence[bytes], piece: int) -> list[bytes]:
        """Sends `piece` bytes at a time. Fewer answers come back if the server stops."""
        fence, mark = self._dialect.fence, self._dialect.fence_answer
        unsent = memoryview(fence.join(commands) + fence)
        connection = self._connection()
        answers: list[bytes] = []
        received = b""
        while len(answers) < len(commands):
            sending = [connection] if unsent else []
            readable, writable, _ = select.select([connection], sending, [], PATIENCE)
            data = self._receive() if readable else b""
            if not data and (readable or not writable):
                return [*answers, received + (b"<closed>" if readable else b"<silence>")]
            *whole, received = (received + data).split(mark)
            answers += whole
            if writable:
                unsent = unsent[connection.send(unsent[:piece], socket.MSG_DONTWAIT) :]
        return [*answers[:-1], answers[-1] + received]

    def finish(self, command: bytes) -> bytes:
        """Everything that is answered before the server closes."""
        self._connection().sendall(command)
        answer = b""
        while data := self._receive():
            answer += data
        self.close()
        return answer

    def _connection(self) -> socket.socket:
        if not self._socket:
            self._socket = network.connect(self._address)
            # The first byte decides the protocol, whatever a random command starts with.
            self._socket.sendall(self._dialect.fence)
            assert self._receive() == self._dialect.fence_answer
        return self._socket

    def _receive(self) -> bytes:
        try:
            return self._connection().recv(1 << 20)
        except ConnectionResetError:
            return b""


def _brief(value: object) -> str:
    text = re.sub(r"(\w)\1{20,}", lambda run: f"{run[1]}{{{len(run[0])}}}", repr(value))
    return text if len(text) <= 700 else f"{text[:500]} ... {text[-200:]}"


class Comparison:
    def __init__(
        self, memcached: str, keyway: str, dialect: Dialect, pool: str | None, source: Source
    ) -> None:
        self._memcached = Side(memcached, dialect)
        self._keyway = Side(keyway, dialect)
        self._dialect = dialect
        self._pool = pool
        self._source = source
        self._ours: dict[int, int] = {}
        self._theirs: dict[tuple[bytes, int], int] = {}
        self._history: deque[Step] = deque(maxlen=400)
        self.steps = 0
        self.refused_quiet_reads = 0

    def close(self) -> None:
        self._memcached.close()
        self._keyway.close()

    def run(self, steps: Sequence[Step]) -> None:
        """memcached is not sent what keyway must refuse, so that the items stay the same."""
        theirs = [b"" if self._is_refused(s) else self._render(s, "memcached") for s in steps]
        ours = [self._render(step, "keyway") for step in steps]
        size = sum(map(len, ours))
        piece = max(size // 200, self._source.pick([1, 7, 100, size, size, size]))
        expected = self._memcached.exchange(theirs, 1 << 20)
        actual = self._keyway.exchange(ours, piece)
        for step, wanted, got in zip(steps, expected, actual):
            self._check(step, wanted, got)
        assert len(expected) == len(actual) == len(steps), "both sides stopped answering"

    def finish(self, step: Step) -> None:
        self._check(step, self._memcached.finish(step.data), self._keyway.finish(step.data))

    def _is_refused(self, step: Step) -> bool:
        return step.long_key or self._pool in step.beyond

    def _render(self, step: Step, side: str) -> bytes:
        return self._dialect.render(step, getattr(step.cas, side)) if step.cas else step.data

    def _check(self, step: Step, expected: bytes, actual: bytes) -> None:
        try:
            ours = self._dialect.read(step, actual)
            if not self._is_refused(step):
                self._compare(self._dialect.read(step, self._updated(expected)), ours)
            elif step.quiet_read:
                self.refused_quiet_reads += 1
                self._compare(Answer(), ours)
            elif not self._dialect.is_refusal(ours):
                raise Difference(f"a {self._pool} pool cannot carry it, so it must be refused")
        except (Difference, AssertionError, ValueError, struct.error) as difference:
            raise Difference(self._describe(step, expected, actual, difference)) from None
        self._history.append(step)
        self.steps += 1

    def _updated(self, expected: bytes) -> bytes:
        """What the store is to say where the reference speaks for an older release."""
        if self._pool:
            return expected
        # In `me`, memcached 1.6.18 has a minus sign before the remaining time.
        expected = re.sub(rb"^(ME [^ ]+ exp=)-(?!1 )", rb"\1", expected)
        is_version = expected.startswith((b"VERSION ", b"\x81\x0b"))
        return re.sub(rb"1\.6\.\d\d", LEVEL, expected) if is_version else expected

    def _compare(self, theirs: Answer, ours: Answer) -> None:
        for their_part, our_part in itertools.zip_longest(theirs.parts, ours.parts):
            if their_part != our_part:
                raise Difference(f"expected {_brief(their_part)}, got {_brief(our_part)}")
        if len(theirs.tokens) != len(ours.tokens):
            raise Difference("only one side returned a CAS")
        if any(abs(a - b) > CLOCK_JITTER for a, b in zip(theirs.seconds, ours.seconds)):
            raise Difference("the times differ")
        for (key, their_token), (_, our_token) in zip(theirs.tokens, ours.tokens):
            self._pair(key, Cas(their_token, our_token))

    def _pair(self, key: bytes, cas: Cas) -> None:
        """A key's token must change on one side exactly when it does on the other."""
        if cas.memcached not in self._ours:
            self._source.tokens.setdefault(key, []).append(cas)
        if self._ours.setdefault(cas.memcached, cas.keyway) != cas.keyway:
            raise Difference("keyway's CAS changed and memcached's did not")
        if self._theirs.setdefault((key, cas.keyway), cas.memcached) != cas.memcached:
            raise Difference("memcached's CAS changed and keyway's did not")

    def _describe(self, step: Step, expected: bytes, actual: bytes, cause: Exception) -> str:
        related = [each for each in self._history if not step.key or each.key in (b"", step.key)]
        lines = [
            f"step {self.steps}: {cause}",
            f"  command:   {_brief(step.data)} {step.cas or ''}",
            f"  memcached: {_brief(expected)}",
            f"  keyway:    {_brief(actual)}",
            "  before it:",
            *(f"    {_brief(each.data)} {each.cas or ''}" for each in related[-8:]),
        ]
        return "\n".join(lines)

"""How one session's answers leave the venue: at once, or late, twice and oddly written."""

from collections import deque
from functools import partial
from random import Random
from typing import Final

from gateway.clock import MILLISECOND, SECOND
from gateway.fix.session.session import FixSession
from gateway.fix.wire import tags
from gateway.fix.wire.codec import encode
from gateway.fix.wire.timestamps import format_timestamp
from gateway.simulator.faults import Faults, strikes
from gateway.simulator.fix.reports import Answer
from gateway.simulator.timers import Agenda

MAX_DELAYED: Final = 100_000  # answers on one slow line; beyond it the oldest leaves early
MAX_LATE: Final = 100_000  # answers held back; beyond it they leave in their turn

_LATE_NS: Final = (SECOND, 10 * SECOND)
_POSS_RESEND: Final = encode([(tags.POSS_RESEND, "Y")])
_SOME_SUB_ID: Final = encode([(tags.TARGET_SUB_ID, "SIM")])


class Delivery:
    def __init__(self, session: FixSession, agenda: Agenda, faults: Faults, random: Random) -> None:
        self._session = session
        self._agenda = agenda
        self._faults = faults
        self._random = random
        self._delayed: deque[tuple[int, Answer, bytes]] = deque()
        self._is_draining = False
        self._late_count = 0

    def send(self, answer: Answer, header: bytes = b"") -> None:
        """`header` has the fields that lead the answer back to whoever is behind the request."""
        if self._late_count < MAX_LATE and strikes(self._faults.late_percent, self._random):
            self._late_count += 1
            self._agenda.after(self._random.randint(*_LATE_NS), partial(self._send_late, answer, header))
        elif self._faults.max_delay_ns:
            self._delay(answer, header)
        else:
            self._write(answer, header)

    def _send_late(self, answer: Answer, header: bytes) -> None:
        self._late_count -= 1
        self._write(answer, header)

    def _delay(self, answer: Answer, header: bytes) -> None:
        if len(self._delayed) == MAX_DELAYED:
            self._write(*self._delayed.popleft()[1:])
        due_ns = self._agenda.now.mono_ns + self._random.randint(0, self._faults.max_delay_ns)
        self._delayed.append((due_ns, answer, header))
        if not self._is_draining:
            self._drain()

    def _drain(self) -> None:
        now = self._agenda.now
        while self._delayed and self._delayed[0][0] <= now.mono_ns:
            self._write(*self._delayed.popleft()[1:])
        self._is_draining = bool(self._delayed)
        if self._delayed:
            self._agenda.after(self._delayed[0][0] - now.mono_ns, self._drain)

    def _write(self, answer: Answer, header: bytes) -> None:
        session, faults, random, now = self._session, self._faults, self._random, self._agenda.now
        if strikes(faults.odd_header_percent, random):
            payload = answer.body + (header or _SOME_SUB_ID)
        else:
            payload = header + answer.body
        flags = self._bad_resend_flags() if strikes(faults.bad_122_percent, random) else b""
        seq = session.send(answer.msg_type, flags + payload, now)
        if strikes(faults.doubled_percent, random):
            session.send(answer.msg_type, payload, now)
        if strikes(faults.repeat_percent, random):
            if session.is_clear and random.randrange(2):
                session.resend(seq, seq, now)
            else:
                session.send(answer.msg_type, _POSS_RESEND + payload, now)

    def _bad_resend_flags(self) -> bytes:
        """As on the copy of a message that the peer never saw, with 122 left out or later than 52."""
        later = format_timestamp(self._agenda.now.wall_ns + self._random.randint(1, 900) * MILLISECOND)
        return encode(
            [(tags.POSS_DUP_FLAG, "Y"), (tags.ORIG_SENDING_TIME, self._random.choice([None, later]))]
        )

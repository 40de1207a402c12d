"""One FIX session as the venue holds it: its numbers after a restart, and the faults put on it."""

import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Final

from gateway.clock import Instant
from gateway.dialects.dialect import Dialect
from gateway.fix import tags
from gateway.fix.codec import number
from gateway.fix.connection import Connection
from gateway.fix.engine import Engine
from gateway.fix.message import Message
from gateway.fix.settings import SessionSettings
from gateway.fix.store import Sent
from gateway.simulator.agenda import Agenda

MAX_DELAYED: Final = 100_000  # answers on one slow line; beyond it the oldest leaves early

_TOO_LOW: Final = re.compile(r"too low, expecting (\d{1,18})")  # the gateway's words, and QuickFIX's


@dataclass(frozen=True)
class Seat:
    """Who may log on. The CompIDs are named from the venue's point of view."""

    name: str
    dialect: Dialect
    sender_comp_id: str
    target_comp_id: str
    reset_on_logon: bool = False
    answers_rfqs: bool = True


@dataclass(frozen=True)
class Faults:
    max_delay_ns: int = 0  # each answer is late by up to this much, and never overtakes another
    rfq_refusal_percent: int = 0
    mean_uptime_ns: int = 0  # of a connection; 0 never cuts one


class Line:
    def __init__(
        self,
        seat: Seat,
        engine: Engine,
        agenda: Agenda,
        faults: Faults,
        random: Random,
        handle: Callable[[Message], None],
    ) -> None:
        self._agenda = agenda
        self._faults = faults
        self._random = random
        self._handle = handle
        self._delayed: deque[tuple[int, bytes, bytes]] = deque()
        self._is_draining = False
        self._is_doomed = False
        self._has_logged_on = False
        self._peer_expects = 0
        settings = SessionSettings(
            seat.name,
            seat.dialect.version,
            seat.sender_comp_id.encode(),
            seat.target_comp_id.encode(),
            initiator=False,
            reset_on_logon=seat.reset_on_logon,
            last_msg_seq_num_processed=seat.dialect.symbol_tag == tags.SECURITY_DESC,
            default_appl_ver_id=seat.dialect.default_appl_ver_id,
            limits=engine.limits,
            admit=self._adopt_numbers,
        )
        self.session = engine.add_session(settings, self)

    def send(self, msg_type: bytes, payload: bytes) -> None:
        now = self._agenda.now
        if not self._faults.max_delay_ns:
            self.session.send(msg_type, payload, now)
            return
        if len(self._delayed) == MAX_DELAYED:
            self.session.send(*self._delayed.popleft()[1:], now)
        due_ns = now.mono_ns + self._random.randint(0, self._faults.max_delay_ns)
        self._delayed.append((due_ns, msg_type, payload))
        if not self._is_draining:
            self._drain()

    def on_logon(self, now: Instant) -> None:
        self._agenda.advance(now)
        self._has_logged_on, self._peer_expects = True, 0
        if self._faults.mean_uptime_ns and not self._is_doomed:
            self._is_doomed = True
            self._agenda.after(round(self._faults.mean_uptime_ns * self._random.uniform(0.5, 1.5)), self._cut)

    def on_logout(self, reason: str, now: Instant) -> None:
        if complaint := _TOO_LOW.search(reason):
            self._peer_expects = int(complaint[1])

    def on_message(self, message: Message, now: Instant) -> None:
        self._agenda.advance(now)
        self._handle(message)

    def on_reset(self, undelivered: list[Sent], now: Instant) -> None:
        """A peer that resets its numbers gives up the reports that it missed."""

    def may_resend(self, sent: Sent, message: Message, now: Instant) -> bool:
        return True

    def _adopt_numbers(self, logon: Message, connection: Connection) -> None:
        """The venue keeps nothing across a restart, so it takes the peer's word for both numbers.

        Asking for what came before would enter old orders again. What the peer expects from us is in its
        Logon (789 or 369), or else in the Logout with which it refuses our first answer.
        """
        session = self.session
        if session.connection is not None or logon.seq < 1 or logon.flag(tags.RESET_SEQ_NUM_FLAG):
            return
        if self._has_logged_on and not self._peer_expects:
            return
        next_out = max(
            session.numbers.next_out,
            self._peer_expects,
            number(logon.get(tags.NEXT_EXPECTED_MSG_SEQ_NUM)),
            number(logon.get(tags.LAST_MSG_SEQ_NUM_PROCESSED)) + 1,
        )
        session.renumber(logon.seq, next_out, self._agenda.now)

    def _drain(self) -> None:
        now = self._agenda.now
        while self._delayed and self._delayed[0][0] <= now.mono_ns:
            self.session.send(*self._delayed.popleft()[1:], now)
        self._is_draining = bool(self._delayed)
        if self._delayed:
            self._agenda.after(self._delayed[0][0] - now.mono_ns, self._drain)

    def _cut(self) -> None:
        self._is_doomed = False
        self.session.disconnect("a simulated fault", self._agenda.now)

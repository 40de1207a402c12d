"""The venue's end of one FIX session: its numbers after a restart, and the faults put on it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import Final

from gateway.clock import MILLISECOND, Instant
from gateway.dialects.dialect import Dialect
from gateway.engine.connection import Connection
from gateway.engine.engine import Engine
from gateway.engine.store import Sent
from gateway.fix.session.session import FixSession
from gateway.fix.session.settings import SessionSettings
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import encode, number
from gateway.fix.wire.faults import Fault, SessionRejectReason
from gateway.fix.wire.message import Message
from gateway.fix.wire.timestamps import format_timestamp
from gateway.simulator.delivery import Delivery
from gateway.simulator.faults import LOGON_REFUSAL, Faults, SessionFaults, strikes
from gateway.simulator.fix.reports import Answer
from gateway.simulator.scheduler import Scheduler

_ANSWERS_TO_A_MESSAGE: Final = 100  # far more than any session averages
_POSS_RESEND: Final = encode([(tags.POSS_RESEND, "Y")])
_SOME_SUB_ID: Final = encode([(tags.TARGET_SUB_ID, "SIM")])
_TOO_LOW: Final = re.compile(r"too low, expecting (\d{1,18})")  # the gateway's words, and QuickFIX's


@dataclass(frozen=True)
class FixCounterparty:
    """Who may log on. The CompIDs are named from the venue's point of view."""

    name: str
    dialect: Dialect
    sender_comp_id: str
    target_comp_id: str
    reset_on_logon: bool = False
    answers_rfqs: bool = True


class FixAcceptor:
    def __init__(
        self,
        counterparty: FixCounterparty,
        engine: Engine,
        scheduler: Scheduler,
        faults: Faults,
        random: Random,
        handle: Callable[[Message], None],
    ) -> None:
        self._scheduler = scheduler
        self._faults = faults
        self._random = random
        self._handle = handle
        self._has_lost_numbers = False
        self._peer_expects = 0
        settings = SessionSettings(
            counterparty.name,
            counterparty.dialect.version,
            counterparty.sender_comp_id.encode(),
            counterparty.target_comp_id.encode(),
            initiator=False,
            reset_on_logon=counterparty.reset_on_logon,
            last_msg_seq_num_processed=counterparty.dialect.is_ilink2,
            default_appl_ver_id=counterparty.dialect.default_appl_ver_id,
            limits=engine.limits,
            admit=self._admit,
            validate=self._check_resend_limit if faults.resend_limit else None,
        )
        self.session = FixSession(settings, engine, self)
        self._session_faults = SessionFaults(self.session, scheduler, faults, random, self._forget_numbers)
        self._delivery = Delivery(scheduler, faults, random)

    def send(self, answer: Answer, header: bytes = b"") -> None:
        """`header` has the routing fields of the request, reversed."""
        self._delivery.schedule(partial(self._write, answer, header))

    def on_logon(self, now: Instant) -> None:
        self._scheduler.advance(now)
        self._peer_expects = 0
        self._session_faults.on_logon()

    def on_logout(self, reason: str, now: Instant) -> None:
        if not self._has_lost_numbers and (complaint := _TOO_LOW.search(reason)):
            self._peer_expects = int(complaint[1])

    def on_message(self, message: Message, now: Instant) -> None:
        self._scheduler.advance(now)
        self._handle(message)

    def on_reset(self, undelivered: list[Sent], now: Instant) -> None:
        """A peer that resets its numbers gives up the reports that it missed."""

    def may_resend(self, sent: Sent, message: Message, now: Instant) -> bool:
        return True

    def _write(self, answer: Answer, header: bytes) -> None:
        session, faults, random, now = self.session, self._faults, self._random, self._scheduler.now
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
        later = format_timestamp(self._scheduler.now.wall_ns + self._random.randint(1, 900) * MILLISECOND)
        return encode(
            [(tags.POSS_DUP_FLAG, "Y"), (tags.ORIG_SENDING_TIME, self._random.choice([None, later]))]
        )

    def _admit(self, logon: Message, connection: Connection) -> str | None:
        self._adopt_numbers(logon)
        if not self._session_faults.refuses_logon():
            return None
        self.session.connection = connection  # only for the Logout: the engine would close in silence
        self.session.hang_up(LOGON_REFUSAL, self._scheduler.now)
        return LOGON_REFUSAL

    def _adopt_numbers(self, logon: Message) -> None:
        """The venue keeps nothing across a restart, so it takes the peer's word for both numbers.

        Asking for what came before would enter old orders again. What the peer expects from us is in its
        Logon (789 or 369). Failing that, the venue starts well ahead and gap-fills, since a number that is
        too low stops a gateway's route. A peer that refuses even that one gives the right one in its Logout.
        """
        session = self.session
        if session.connection is not None or logon.seq < 1 or logon.flag(tags.RESET_SEQ_NUM_FLAG):
            return
        if session.logon_count and not self._peer_expects:
            return
        next_out = max(
            session.numbers.next_out,
            self._peer_expects,
            number(logon.get(tags.NEXT_EXPECTED_MSG_SEQ_NUM)),
            number(logon.get(tags.LAST_MSG_SEQ_NUM_PROCESSED)) + 1,
        )
        if next_out == 1 and logon.seq > 1 and not self._has_lost_numbers:
            next_out = logon.seq * _ANSWERS_TO_A_MESSAGE
        session.renumber(logon.seq, next_out, self._scheduler.now)

    def _check_resend_limit(self, message: Message) -> Fault | None:
        if message.msg_type != msgtypes.RESEND_REQUEST:
            return None
        begin, end = number(message.get(tags.BEGIN_SEQ_NO)), number(message.get(tags.END_SEQ_NO))
        limit = self._faults.resend_limit
        if (end or self.session.numbers.next_out - 1) - begin < limit:
            return None
        detail = f"Range of messages to resend is greater than the maximum of {limit}"
        return Fault(SessionRejectReason.VALUE_IS_INCORRECT, tags.END_SEQ_NO, detail)

    def _forget_numbers(self) -> None:
        """As an engine whose store is deleted: it starts from 1, without 141, and asks for the whole day."""
        self._has_lost_numbers = True
        self.session.renumber(1, 1, self._scheduler.now)
        self._peer_expects = 0

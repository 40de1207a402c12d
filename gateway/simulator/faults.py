"""The ways in which the venue can be told to misbehave."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Final

from gateway.engine.session import Session
from gateway.simulator.scheduler import Scheduler

LOGON_REFUSAL: Final = "Logon refused by a simulated fault"


@dataclass(frozen=True)
class Faults:
    max_delay_ns: int = 0  # each answer is late by up to this much, and never overtakes another
    rfq_refusal_percent: int = 0
    mean_uptime_ns: int = 0  # of a connection; 0 never cuts one
    order_refusal_percent: int = 0
    pending_percent: int = 0  # of requests, first answered with 39=A, 6 or E, or with a 564 or 565
    late_percent: int = 0  # of answers, held back while others overtake them
    doubled_percent: int = 0  # sent again under a new number, with no flag
    repeat_percent: int = 0  # sent again with 43=Y, 97=Y or PossRetransFlag
    odd_header_percent: int = 0  # FIX only
    bad_122_percent: int = 0  # FIX only
    lose_numbers_ns: int = 0  # after a session's first logon; 0 never loses them
    refused_logons: int = 0  # the first of each session
    key_days: int | None = None  # iLink 3 only: how long each key is said to last
    resend_limit: int = 0  # FIX only: messages in one ResendRequest; 0 is no limit


def strikes(percent: int, random: Random) -> bool:
    """A fault that is off draws no random number, so those that are on strike the same messages."""
    return percent > 0 and random.randrange(100) < percent


class SessionFaults:
    """The faults that end or refuse a session, in either protocol."""

    def __init__(
        self,
        session: Session,
        scheduler: Scheduler,
        faults: Faults,
        random: Random,
        forget_numbers: Callable[[], None],
    ) -> None:
        self._session = session
        self._scheduler = scheduler
        self._faults = faults
        self._random = random
        self._forget_numbers = forget_numbers
        self._refused_logons = 0
        self._is_cut_scheduled = False

    def refuses_logon(self) -> bool:
        if self._session.connection is not None or self._refused_logons == self._faults.refused_logons:
            return False
        self._refused_logons += 1
        return True

    def on_logon(self) -> None:
        if self._faults.lose_numbers_ns and self._session.logon_count == 1:
            self._scheduler.after(self._faults.lose_numbers_ns, self._lose_numbers)
        if self._faults.mean_uptime_ns and not self._is_cut_scheduled:
            self._is_cut_scheduled = True
            uptime_ns = round(self._faults.mean_uptime_ns * self._random.uniform(0.5, 1.5))
            self._scheduler.after(uptime_ns, self._cut)

    def _lose_numbers(self) -> None:
        self._session.disconnect("a simulated loss of the sequence numbers", self._scheduler.now)
        self._forget_numbers()

    def _cut(self) -> None:
        self._is_cut_scheduled = False
        self._session.disconnect("a simulated fault", self._scheduler.now)

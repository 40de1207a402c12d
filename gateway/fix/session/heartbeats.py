"""Heartbeats, and the test of a silent peer."""

from typing import TYPE_CHECKING

from gateway.clock import Instant
from gateway.fix.wire import msgtypes, tags

if TYPE_CHECKING:
    from gateway.fix.session.session import FixSession


class Pulse:
    def __init__(self, session: "FixSession") -> None:
        self._session = session
        self._interval_ns = 0  # none at all, when HeartBtInt is 0
        self._heard_ns = 0
        self._tested_ns = 0
        self._is_testing = False

    def start(self, interval_ns: int, now: Instant) -> None:
        self._interval_ns = interval_ns
        self.hear(now)
        self._session.wake_by(now.mono_ns)

    def hear(self, now: Instant) -> None:
        self._heard_ns = now.mono_ns
        if self._is_testing:
            self._is_testing = False
            self._session.wake_by(now.mono_ns)

    def tick(self, now: Instant) -> None:
        session, interval_ns = self._session, self._interval_ns
        if not interval_ns:
            return
        patience_ns = interval_ns * 6 // 5  # the interval, and a fifth more for the journey
        if not self._is_testing and now.mono_ns >= self._heard_ns + patience_ns:
            self._is_testing, self._tested_ns = True, now.mono_ns
            session.say(msgtypes.TEST_REQUEST, [(tags.TEST_REQ_ID, session.numbers.next_out)], now)
        if not self._is_testing:
            if now.mono_ns >= session.outbox.last_sent_ns + interval_ns:
                session.say(msgtypes.HEARTBEAT, [], now)
            session.wake_by(min(self._heard_ns + patience_ns, session.outbox.last_sent_ns + interval_ns))
        elif now.mono_ns < self._tested_ns + patience_ns:
            session.wake_by(self._tested_ns + patience_ns)
        else:
            session.disconnect("the peer fell silent", now)

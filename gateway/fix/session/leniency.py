"""Which of a peer's faults a lenient session excuses."""

from collections.abc import Callable
from typing import Final

from gateway.clock import Instant
from gateway.fix.session.checks import CLOCK_SKEW, WRONG_COMP_ID, Checks, check_session_message
from gateway.fix.wire import tags
from gateway.fix.wire.faults import Fault, SessionRejectReason
from gateway.fix.wire.irregular import mended
from gateway.fix.wire.message import Message

WRONG_VERSION: Final = Fault(
    SessionRejectReason.VALUE_IS_INCORRECT, tags.BEGIN_STRING, "Incorrect BeginString"
)


def first_fault(checks: Checks, begin_string: bytes, message: Message, now: Instant) -> Fault | None:
    if message.begin_string != begin_string:
        return WRONG_VERSION
    fault = checks.fatal_fault(message, now)
    return checks.fault(message) if fault is None else fault


def excused(message: Message, fault: Fault, is_own: Callable[[Message], bool]) -> Message | None:
    """The message as it is to be handled, or None if the fault stands."""
    is_foreign = fault is WRONG_COMP_ID or fault is WRONG_VERSION
    if fault.reason is SessionRejectReason.INVALID_MSGTYPE or (whole := mended(message, fault)) is None:
        return None
    if message.is_session_level:
        if is_foreign or fault is CLOCK_SKEW or check_session_message(whole) is not None:
            return None
    elif is_foreign and not is_own(whole):
        return None
    whole.is_checked = True
    return whole

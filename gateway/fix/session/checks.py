"""The checks that a session makes on each message, beyond those of its layout, and which it may excuse."""

from collections.abc import Callable
from typing import Final

from gateway.clock import Instant
from gateway.fix.session.settings import SessionSettings
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import number
from gateway.fix.wire.faults import Fault, SessionRejectReason
from gateway.fix.wire.irregular import mended
from gateway.fix.wire.message import Message
from gateway.fix.wire.timestamps import parse_timestamp

_REQUIRED: Final = {
    msgtypes.TEST_REQUEST: (tags.TEST_REQ_ID,),
    msgtypes.RESEND_REQUEST: (tags.BEGIN_SEQ_NO, tags.END_SEQ_NO),
    msgtypes.REJECT: (tags.REF_SEQ_NUM,),
    msgtypes.SEQUENCE_RESET: (tags.NEW_SEQ_NO,),
    msgtypes.LOGON: (tags.HEART_BT_INT,),
}
_NUMBERS: Final = (
    tags.BEGIN_SEQ_NO,
    tags.END_SEQ_NO,
    tags.NEW_SEQ_NO,
    tags.REF_SEQ_NUM,
    tags.ENCRYPT_METHOD,
    tags.HEART_BT_INT,
    tags.NEXT_EXPECTED_MSG_SEQ_NUM,
)
_IDENTITY: Final[tuple[int, ...]] = (tags.SENDER_COMP_ID, tags.TARGET_COMP_ID, tags.SENDING_TIME)
_FLAGS: Final = (tags.GAP_FILL_FLAG, tags.RESET_SEQ_NUM_FLAG)
_MAX_HEARTBEAT_S: Final = 86_400

CLOCK_SKEW: Final = Fault(
    SessionRejectReason.SENDINGTIME_ACCURACY_PROBLEM,
    None,
    "SendingTime (52) is too far from this clock (limits.clock_skew_s)",
)
WRONG_COMP_ID: Final = Fault(SessionRejectReason.COMPID_PROBLEM, None, "CompID problem")
WRONG_VERSION: Final = Fault(
    SessionRejectReason.VALUE_IS_INCORRECT, tags.BEGIN_STRING, "Incorrect BeginString"
)


class Checks:
    def __init__(self, settings: SessionSettings) -> None:
        # Copied, since compiled code reads its own attributes many times faster than a dataclass's.
        self._us, self._peer = settings.sender_comp_id, settings.target_comp_id
        self._clock_skew_ns = settings.limits.clock_skew_ns
        self._appl_ver_id = settings.default_appl_ver_id
        self._validate = settings.validate
        self._identity: bytes | None = None  # the last that was read: in a burst the next is often the same
        self._stamp_ns: int | None = None

    def fatal_fault(self, message: Message, now: Instant) -> Fault | None:
        """A fault that ends the session: the message is from someone else, or from another time."""
        if message.is_checked:
            return None
        identity = message.pick(_IDENTITY)
        if self._identity is None or identity != self._identity:
            sender, target = message.get(tags.SENDER_COMP_ID), message.get(tags.TARGET_COMP_ID)
            if (sender and sender != self._peer) or (target and target != self._us):
                return WRONG_COMP_ID
            self._identity, self._stamp_ns = identity, parse_timestamp(message.get(tags.SENDING_TIME) or b"")
        sent_ns = self._stamp_ns
        if sent_ns is None:
            message.fault = message.fault or _bad_format(tags.SENDING_TIME)
        elif not -self._clock_skew_ns <= sent_ns - now.wall_ns <= self._clock_skew_ns:
            return CLOCK_SKEW
        elif message.has(tags.POSS_DUP_FLAG):
            return _check_copy(message, sent_ns)
        return None

    def fault(self, message: Message) -> Fault | None:
        """A fault that costs only this message."""
        if message.is_checked:
            return None
        if message.fault is not None:
            return message.fault
        version = self._appl_ver_id
        if version is not None and (message.get(tags.APPL_VER_ID) or version) != version:
            return Fault(SessionRejectReason.UNSUPPORTED_APPLICATION_VERSION, tags.APPL_VER_ID)
        validate = self._validate
        fault = None if validate is None else validate(message)
        if fault is None and message.is_session_level:
            return check_session_message(message)
        return fault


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


def _check_copy(message: Message, sent_ns: int) -> Fault | None:
    if message.get(tags.POSS_DUP_FLAG) not in (b"Y", b"N"):
        message.fault = message.fault or _bad_format(tags.POSS_DUP_FLAG)
    # Many engines leave OrigSendingTime off a gap fill, which has no original.
    elif message.flag(tags.POSS_DUP_FLAG) and message.msg_type != msgtypes.SEQUENCE_RESET:
        first_sent = message.get(tags.ORIG_SENDING_TIME)
        first_sent_ns = parse_timestamp(first_sent or b"")
        if first_sent is None:
            message.fault = message.fault or Fault(
                SessionRejectReason.REQUIRED_TAG_MISSING, tags.ORIG_SENDING_TIME
            )
        elif first_sent_ns is None:
            message.fault = message.fault or _bad_format(tags.ORIG_SENDING_TIME)
        elif first_sent_ns > sent_ns:
            detail = "OrigSendingTime (122) is after SendingTime (52)"
            return Fault(SessionRejectReason.SENDINGTIME_ACCURACY_PROBLEM, None, detail)
    return None


def check_session_message(message: Message) -> Fault | None:
    for tag in _REQUIRED.get(message.msg_type, ()):
        if not message.has(tag):
            return Fault(SessionRejectReason.REQUIRED_TAG_MISSING, tag)
    for tag in _NUMBERS:
        if message.has(tag) and number(message.get(tag)) < 0:
            return _bad_format(tag)
    for tag in _FLAGS:
        if message.get(tag) not in (None, b"Y", b"N"):
            return _bad_format(tag)
    if message.msg_type == msgtypes.RESEND_REQUEST:
        begin, end = number(message.get(tags.BEGIN_SEQ_NO)), number(message.get(tags.END_SEQ_NO))
        if begin == 0 or 0 < end < begin:
            return Fault(SessionRejectReason.VALUE_IS_INCORRECT, tags.BEGIN_SEQ_NO)
    if message.msg_type == msgtypes.LOGON:
        if number(message.get(tags.ENCRYPT_METHOD)) > 0:
            return Fault(SessionRejectReason.VALUE_IS_INCORRECT, tags.ENCRYPT_METHOD, "Use TLS to encrypt")
        if number(message.get(tags.HEART_BT_INT)) > _MAX_HEARTBEAT_S:
            return Fault(SessionRejectReason.VALUE_IS_INCORRECT, tags.HEART_BT_INT)
    return None


def _bad_format(tag: int) -> Fault:
    return Fault(SessionRejectReason.INCORRECT_DATA_FORMAT_FOR_VALUE, tag)

"""What can be wrong with a message at the session level."""

from dataclasses import dataclass
from enum import IntEnum


class SessionRejectReason(IntEnum):
    INVALID_TAG_NUMBER = 0
    REQUIRED_TAG_MISSING = 1
    TAG_NOT_DEFINED_FOR_THIS_MESSAGE_TYPE = 2
    TAG_SPECIFIED_WITHOUT_A_VALUE = 4
    VALUE_IS_INCORRECT = 5
    INCORRECT_DATA_FORMAT_FOR_VALUE = 6
    COMPID_PROBLEM = 9
    SENDINGTIME_ACCURACY_PROBLEM = 10
    INVALID_MSGTYPE = 11
    TAG_APPEARS_MORE_THAN_ONCE = 13
    TAG_SPECIFIED_OUT_OF_REQUIRED_ORDER = 14
    INCORRECT_NUMINGROUP_COUNT = 16
    UNSUPPORTED_APPLICATION_VERSION = 18
    OTHER = 99


@dataclass(frozen=True)
class Fault:
    """Grounds for a Reject (35=3)."""

    reason: SessionRejectReason
    tag: int | None = None
    detail: str = ""

    def __str__(self) -> str:
        text = self.detail or self.reason.name.replace("_", " ").capitalize()
        return text if self.tag is None else f"{text} (tag {self.tag})"


class GarbledError(ValueError):
    """The bytes are not a FIX message. A session ignores them, and the gap that they leave is resent."""

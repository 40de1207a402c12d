"""Why a well-formed request is not accepted. Each protocol has its own codes for these causes."""

from enum import Enum, auto


class Cause(Enum):
    UNKNOWN_INSTRUMENT = auto()
    UNKNOWN_ORDER = auto()
    DUPLICATE = auto()
    TOO_LATE = auto()
    OVER_LIMIT = auto()
    IN_PRE_CROSS = auto()
    OTHER = auto()


class Refusal(Exception):
    """Its text goes in the answer's Text (58)."""

    def __init__(self, cause: Cause, text: str) -> None:
        super().__init__(text)
        self.cause = cause

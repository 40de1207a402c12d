"""What can be wrong with a frame that is read, or with the values for one that is written."""

from enum import Enum


class Cause(Enum):
    MAGIC = "wrong magic number"
    LENGTH = "wrong length"
    OVERSIZE = "frame too long"
    SCHEMA = "wrong schema"
    VERSION = "version too old"
    UNKNOWN_TEMPLATE = "unknown template"
    SHORT_BLOCK = "short block"
    GROUP_OVERRUN = "group overruns"
    DATA_OVERRUN = "data overruns"


_FATAL = frozenset({Cause.MAGIC, Cause.LENGTH, Cause.OVERSIZE, Cause.SCHEMA})


class FrameError(ValueError):
    """Its text starts with the cause, so that the 48 characters of a Terminate's Reason still name it.

    Neither its text nor its attributes hold a secret.
    """

    def __init__(
        self, cause: Cause, detail: str, template: int = 0, seq_num: int | None = None, raw: bytes = b""
    ) -> None:
        super().__init__(f"{cause.value}: {detail}")
        self.cause = cause
        self.is_fatal = cause in _FATAL  # if not, the frame was skipped and the stream can go on
        self.template = template  # 0 if the header cannot be trusted
        self.seq_num = seq_num  # of a skipped business message, if its block reaches that far
        self.raw = raw  # the skipped frame; of a Negotiate or an Establish, only the header is legible


class EncodeError(ValueError):
    def __init__(self, field: str, problem: str) -> None:
        super().__init__(f"{field}: {problem}")
        self.field = field  # such as "Price", or "NoSides[1].ClOrdID"
        self.problem = problem

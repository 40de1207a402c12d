"""The rule's own words. Their values appear in decisions, so they never change."""

from dataclasses import dataclass
from enum import StrEnum


class CrossProtocol(StrEnum):
    G = "G"
    A = "A"
    C = "C"
    R = "R"

    @property
    def label(self) -> str:
        return f"{self.value}-Cross"


class Kind(StrEnum):
    FUTURE = "future"  # swaps too
    OPTION = "option"  # anything with an option leg


class Reason(StrEnum):
    """Why a cross may not enter. Where several apply, the first check to fail gives it."""

    MALFORMED_CROSS = "MALFORMED_CROSS"
    UNKNOWN_INSTRUMENT = "UNKNOWN_INSTRUMENT"
    NO_RULEBOOK = "NO_RULEBOOK"
    PRODUCT_PROHIBITED = "PRODUCT_PROHIBITED"
    PROHIBITED_HOURS = "PROHIBITED_HOURS"
    PROTOCOL_INELIGIBLE = "PROTOCOL_INELIGIBLE"
    NO_CONSENT = "NO_CONSENT"
    BAD_SEQUENCE = "BAD_SEQUENCE"
    NO_FIRST_ORDER = "NO_FIRST_ORDER"
    TOO_EARLY = "TOO_EARLY"
    RFQ_ALREADY_USED = "RFQ_ALREADY_USED"
    RFQ_EXPIRED = "RFQ_EXPIRED"
    NO_RFQ = "NO_RFQ"
    # Live only.
    RFQ_UNACKNOWLEDGED = "RFQ_UNACKNOWLEDGED"
    EXCHANGE_UNAVAILABLE = "EXCHANGE_UNAVAILABLE"
    HALTED = "HALTED"
    LIMIT_EXCEEDED = "LIMIT_EXCEEDED"
    CLUSTER_UNAVAILABLE = "CLUSTER_UNAVAILABLE"
    UNTRANSLATABLE = "UNTRANSLATABLE"
    # Alerts.
    UNDECLARED_CROSS = "UNDECLARED_CROSS"
    TRADED_AHEAD = "TRADED_AHEAD"


@dataclass(frozen=True, slots=True)
class Objection:
    """A reason, and what to do about it in a trader's words. Never holds a side, price, size or account."""

    reason: Reason
    detail: str

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"

"""The ways in which the venue can be told to misbehave."""

from dataclasses import dataclass
from random import Random


@dataclass(frozen=True)
class Faults:
    max_delay_ns: int = 0  # each answer is late by up to this much, and never overtakes another
    rfq_refusal_percent: int = 0
    mean_uptime_ns: int = 0  # of a connection; 0 never cuts one
    order_refusal_percent: int = 0
    pending_percent: int = 0  # of requests, first answered with 39=A, 6 or E
    late_percent: int = 0  # of answers, held back while others overtake them
    doubled_percent: int = 0  # sent again under a new number, with no flag
    repeat_percent: int = 0  # sent again with 43=Y or 97=Y
    odd_header_percent: int = 0
    bad_122_percent: int = 0
    lose_numbers_ns: int = 0  # after a session's first logon; 0 never loses them
    refused_logons: int = 0  # the first of each session
    resend_limit: int = 0  # messages in one ResendRequest; 0 is no limit


def strikes(percent: int, random: Random) -> bool:
    """A fault that is off draws no random number, so those that are on strike the same messages."""
    return percent > 0 and random.randrange(100) < percent

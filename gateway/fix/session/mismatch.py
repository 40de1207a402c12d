"""Signs that the two ends of a session no longer agree on its numbers. Logging on again cannot mend that."""

import re
from typing import Final, NamedTuple

from gateway.fix.wire import tags
from gateway.fix.wire.codec import number
from gateway.fix.wire.message import Message

_ABOUT_NUMBERS: Final = re.compile(r"seq|\b34\b|too low\W+expect", re.IGNORECASE)
_TOO_LOW: Final = re.compile(r"too (low|small)|(lower|less|smaller) than|\blow seq", re.IGNORECASE)
_OTHERWISE_WRONG: Final = re.compile(r"too high|higher than|\bexpect", re.IGNORECASE)
_EXPECTED: Final = re.compile(r"\bexpect(?:ing|ed|s)\b[^0-9.,;]{0,24}([0-9]{1,9})\b", re.IGNORECASE)
_MAX_QUOTED: Final = 200


class Mismatch(NamedTuple):
    evidence: str  # a clause about the peer, such as "it sent ..."
    peer_expects: int = 0  # the number that it wants from us, if it is ours that are behind


def too_low(expected: int, received: int) -> Mismatch:
    return Mismatch(f"it sent MsgSeqNum {received} when {expected} was due")


def ahead_of_us(peer_expects: int, next_out: int) -> Mismatch:
    return Mismatch(f"it expects MsgSeqNum {peer_expects} when the next to send is {next_out}", peer_expects)


def read_logout(logout: Message, next_out: int, answers_logon: bool) -> Mismatch | None:
    """No field says why a peer logs out, so this goes by the wording of the common engines, and by 789.

    The Logout's own number shows nothing: many venues refuse a Logon with 34=1, outside the session.
    """
    text = (logout.text(tags.TEXT) or "")[:_MAX_QUOTED]
    stated = number(logout.get(tags.NEXT_EXPECTED_MSG_SEQ_NUM))
    if not _ABOUT_NUMBERS.search(text):
        return ahead_of_us(stated, next_out) if stated > next_out else None
    if stated < 1 and (found := _EXPECTED.search(text)):
        stated = int(found[1])
    is_low = stated > next_out or _TOO_LOW.search(text) is not None
    if answers_logon:
        is_lasting = is_low or _OTHERWISE_WRONG.search(text) is not None
    else:  # if our numbers have reached what it wants, the next Logon will do
        is_lasting = is_low and not 0 < stated <= next_out
    if not is_lasting:
        return None
    return Mismatch(f'it logged out with "{text}"', stated if stated >= next_out else 0)

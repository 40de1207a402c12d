"""What becomes of each FIX field of a request. docs/translation.md has the same table in words.

A row applies to a request if that request's template has the row's field. A tag with no row that applies is
refused, unless it is listed below as one that changes nothing.
"""

from collections.abc import Mapping
from typing import Final, NamedTuple

from gateway.dialects.fix.naming import INSTRUMENT_TAGS, LEG_NAMING_TAGS
from gateway.dialects.fix.private_tags import PRIVATE_TAGS


class Row(NamedTuple):
    tag: int
    name: str  # in FIX
    field: str  # in iLink 3
    values: Mapping[bytes, int | bytes] | None = None  # without these, the field's type says how to read it


def _numbers(*values: int) -> dict[bytes, int | bytes]:
    return {b"%d" % value: value for value in values}


def _letters(letters: str) -> dict[bytes, int | bytes]:
    return {letter.encode(): letter.encode() for letter in letters}


_NO_OR_YES: Final[dict[bytes, int | bytes]] = {b"N": 0, b"Y": 1}

# These three are entries of a 518's NoPartyDetails, named for their PartyDetailRole.
ACCOUNT: Final = "CustomerAccount"
TAKE_UP_FIRM: Final = "TakeUpFirm"
TAKE_UP_ACCOUNT: Final = "TakeUpAccount"

SENDER_ROWS: Final = (
    Row(50, "SenderSubID", "SenderID"),
    Row(142, "SenderLocationID", "Location"),
    Row(1028, "ManualOrderIndicator", "ManualOrderIndicator", _NO_OR_YES),
)
ROWS: Final = (
    *SENDER_ROWS,
    # Orders
    Row(54, "Side", "Side", _numbers(1, 2, 8)),
    Row(38, "OrderQty", "OrderQty"),
    Row(40, "OrdType", "OrdType", _letters("1234K")),
    Row(44, "Price", "Price"),
    Row(99, "StopPx", "StopPx"),
    Row(59, "TimeInForce", "TimeInForce", _numbers(0, 1, 3, 4, 6)),
    Row(432, "ExpireDate", "ExpireDate"),
    Row(110, "MinQty", "MinQty"),
    Row(111, "MaxFloor", "DisplayQty"),
    Row(210, "MaxShow", "DisplayQty"),
    Row(1138, "DisplayQty", "DisplayQty"),
    Row(18, "ExecInst", "ExecInst", {b"1": 0, b"2": 0, b"5": 0}),  # not held, work, held: words for a broker
    Row(9768, "OFMOverride", "OFMOverride", _NO_OR_YES),
    # Crosses
    Row(549, "CrossType", "CrossType", _numbers(3, 20, 21)),
    Row(550, "CrossPrioritization", "CrossPrioritization", _numbers(0)),
    Row(59, "TimeInForce", "SideTimeInForce", _numbers(0, 3)),
    Row(962, "SideTimeInForce", "SideTimeInForce", _numbers(0, 3)),
    # RFQs and spreads
    Row(537, "QuoteType", "QuoteType", _numbers(1)),
    Row(9943, "QuoteType", "QuoteType", _numbers(1)),
    Row(321, "SecurityRequestType", "SecurityReqType", _numbers(1)),
    Row(762, "SecuritySubType", "SecuritySubType", {b"COMBO": b"COMBO", b"COVERED": b"COVERED"}),
    Row(624, "LegSide", "LegSide", _numbers(1, 2)),
    Row(623, "LegRatioQty", "LegRatioQty"),
    Row(566, "LegPrice", "LegPrice"),
    Row(1017, "LegOptionRatio", "LegOptionDelta"),
    # Mass cancels and mass status requests
    Row(530, "MassCancelRequestType", "MassActionScope", _numbers(1, 7, 9) | {b"A": 10}),
    Row(1373, "MassActionType", "MassActionType", _numbers(3)),
    Row(1374, "MassActionScope", "MassActionScope", _numbers(1, 7, 9, 10)),
    Row(6115, "MassCancelRequestType", "MassCancelRequestType", _numbers(100, 101)),
    Row(585, "MassStatusReqType", "MassStatusReqType", _numbers(1, 7, 100)),
    Row(5000, "OrdStatusReqType", "OrdStatusReqType", _numbers(100, 101)),
    Row(1151, "SecurityGroup", "SecurityGroup"),
    Row(1300, "MarketSegmentID", "MarketSegmentID"),
)
# The fields of a 518, which apply to every request.
PARTY_ROWS: Final = (
    Row(1, "Account", ACCOUNT),
    Row(582, "CustOrderCapacity", "CustOrderCapacity", _numbers(1, 2, 3, 4)),
    Row(9702, "CtiCode", "CustOrderCapacity", _numbers(1, 2, 3, 4)),
    # ClearingAccountType (1816) has no row, since 1 is the customer in FIX and the firm in iLink 3.
    Row(204, "CustomerOrFirm", "ClearingAccountType", _numbers(0, 1)),
    Row(581, "AccountType", "ClearingAccountType", {b"1": 0, b"2": 1, b"3": 1}),
    Row(1031, "CustOrderHandlingInst", "CustOrderHandlingInst", _letters("CDGHWY")),
    Row(2362, "SelfMatchPreventionID", "SelfMatchPreventionID"),
    Row(7928, "SelfMatchPreventionID", "SelfMatchPreventionID"),
    Row(8000, "SelfMatchPreventionInstruction", "SelfMatchPreventionInstruction", _letters("NO")),
    Row(2964, "SelfMatchPreventionInstruction", "SelfMatchPreventionInstruction", {b"1": b"N", b"2": b"O"}),
    Row(439, "ClearingFirm", TAKE_UP_FIRM),
    Row(9707, "GiveUpFirm", TAKE_UP_FIRM),
    Row(440, "ClearingAccount", TAKE_UP_ACCOUNT),
    Row(79, "AllocAccount", TAKE_UP_ACCOUNT),
    Row(9708, "CmtaGiveupCD", "CmtaGiveupCD", _letters("GS") | {b"GU": b"G", b"SX": b"S"}),
    Row(1731, "AvgPxGroupID", "AvgPxGroupID"),
    Row(819, "AvgPxIndicator", "AvgPxIndicator", _numbers(0, 1, 3)),
    Row(1598, "ClearingTradePriceType", "ClearingTradePriceType", _numbers(0, 1)),
    Row(5149, "Memo", "Memo"),
)
# By PartyRole (452). A party in any other role is for the firm's own records.
PARTY_ROLES: Final = {
    b"24": ACCOUNT,
    b"4": TAKE_UP_FIRM,
    b"14": TAKE_UP_FIRM,
    b"96": TAKE_UP_FIRM,
    b"83": TAKE_UP_ACCOUNT,
}
PARTY_ID_TAGS: Final = (448, 1117)
PARTY_ROLE_TAGS: Final = (452, 1119)

# fmt: off
# Read by name and not by a row: the IDs, the instrument, and the counts and sources of groups.
READ_ELSEWHERE: Final = INSTRUMENT_TAGS | LEG_NAMING_TAGS | PRIVATE_TAGS | {
    11, 37, 41, 131, 320, 548, 584, 790,
    100, 555, 687,
    78, 146, 447, 453, 523, 552, 802, 803, 1116, 1118, 1120, 1121, 1122, 2376, 2388,
}
# These describe a request, and change nothing that Globex would do with it.
INFORMATIONAL: Final = frozenset({
    15, 21, 47, 58, 60, 75, 76, 77, 109, 229, 231, 303, 354, 355, 376, 377, 454, 455, 456, 460, 483, 526, 528,
    529, 556, 564, 583, 586, 604, 605, 606, 607, 614, 654, 659, 660, 762, 1724, 9717,
})
# fmt: on

# What the reports on an order repeat of it. A replace may change the terms.
REPEATED_NAMES: Final = INSTRUMENT_TAGS | {54, 548}
REPEATED_TERMS: Final = frozenset({1, 40, 59, 99, 110, 111, 210, 432, 526, 1138, 9717})

# The tags that a report leaves out, since the dialect's stock dictionary has no place for them there.
NOT_IN_REPORTS: Final = {
    "fix42": frozenset({461, 526, 527, 541, 548, 584, 790, 911, 912, 1138, 9717}),
    "fix44": frozenset({205, 1138, 9717}),
    "fix50sp2": frozenset({205, 9717}),
    "ilink2": frozenset({526, 541, 1138}),
}

_EFFECTIVE_TIME: Final = 168


def may_be_ignored(tag: int) -> bool:
    """Whether a config may drop it. The guard must not judge an order by a field that is then dropped."""
    is_read = tag in READ_ELSEWHERE or tag in (1, _EFFECTIVE_TIME, *PARTY_ID_TAGS, *PARTY_ROLE_TAGS)
    return not is_read and all(row.tag != tag for row in ROWS)

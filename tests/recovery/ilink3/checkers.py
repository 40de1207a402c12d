"""The invariants of a binary route, judged from what its two peers saw."""

import re
from collections import Counter, defaultdict

from gateway.clock import SECOND
from gateway.ilink3.wire import templates

IN_DOUBT, MISSING = "OUTCOME_UNKNOWN", "REPORTS_MAY_BE_MISSING"
_WINDOW_NS = (15 * SECOND, 30 * SECOND)  # of an R-Cross in an energy option
_RFQ, _CROSS, _DETAILS = 543, 544, 518


def _request_id(message):
    """None for party details."""
    for name in ("OrderRequestID", "QuoteReqID", "BusinessRejectRefID"):
        if message.has(name):
            return message.get(name)
    return None


def _report_id(message):
    """None for a message that the gateway wrote itself."""
    if message.template == templates.REQUEST_FOR_QUOTE_ACK:
        return f"Q{message.integer('QuoteReqID')}"
    name = message.text("Text" if message.template == templates.BUSINESS_REJECT else "ExecID")
    return name if name[:1] == "E" and name[1:].isdigit() else None


def says(message, code):
    return message.template in (521, 532) and message.text("Text").startswith(code)


class Record:
    def __init__(self, trader, exchange):
        self.asked, self.told, self.last_uuid = trader.asked, trader.told, trader.uuid
        self.arrivals, self.reported = exchange.entered, exchange.reported
        self.entered = Counter(_request_id(it) for _, it in exchange.entered)
        self.refused = {it.id for it in trader.asked if (it.uuid, it.seq) in trader.not_applied}
        self.in_doubt = set()
        for message in (it for it in trader.told if _report_id(it) is None):
            if says(message, IN_DOUBT):
                self.in_doubt.add(_request_id(message))
                continue
            self.refused.add(_request_id(message))
            if says(message, "NOT_APPLIED"):
                first, last, uuid = map(int, re.findall(r"\d+", message.text("Text")))
                self.refused |= {it.id for it in trader.asked if it.uuid == uuid and first <= it.seq <= last}
            if message.template == templates.EXECUTION_REPORT_CANCEL:  # a held cross, ended by a cancel
                self.refused.add(int(message.text("ClOrdID")[1:-2]))

    def faults(self):
        return [f"{check.__name__}: {fault}" for check in CHECKERS for fault in check(self)]


def enters_once(record):
    for request in record.asked:
        if record.entered[request.id] > 1:
            yield f"{request} entered {record.entered[request.id]} times"


def has_an_outcome(record):
    """A trader that leaves a UUID gives up its 513s, and so the last requests of each connection."""
    known = record.refused | record.in_doubt | record.entered.keys()
    last_known = {it.connection: it.seq for it in record.asked if it.id in known}
    for request in (it for it in record.asked if it.id not in known):
        if request.uuid != record.last_uuid and request.seq > last_known.get(request.connection, 0):
            continue
        # No report can say of one RFQ that it is in doubt, so the notice for them all stands for it.
        if request.template != _RFQ or not any(
            says(it, IN_DOUBT) for it in record.told[request.told_count :]
        ):
            yield f"{request} did not enter, and the trader was not told"


def refusals_are_true(record):
    for request in record.asked:
        if request.id in record.refused and record.entered[request.id]:
            yield f"{request} entered, and the trader was told that it did not"
    by_number = {(it.uuid, it.seq): it.id for it in record.asked}
    for message in (it for it in record.told if it.template == templates.BUSINESS_REJECT):
        seq, named = message.optional_integer("RefSeqNum"), _request_id(message)
        if seq and named and by_number.get((message.integer("UUID"), seq)) != named:
            yield f"the 521 for request {named} has RefSeqNum {seq}, which is another's"


def reports_arrive_once_in_order(record):
    """A warning excuses only the reports that are missing at the place where it stands."""
    places = {_report_id(it): place for place, it in enumerate(record.reported)}
    expected, is_warned = 0, False
    for message in record.told:
        if (name := _report_id(message)) is None:
            is_warned = is_warned or says(message, MISSING)
            continue
        if places[name] < expected:
            yield f"report {name} came twice or late"
            continue
        if places[name] > expected and not is_warned:
            yield f"reports {expected} to {places[name] - 1} never came, and nothing said so"
        expected, is_warned = places[name] + 1, False
    if expected < len(places) and not is_warned:
        yield f"reports from {expected} on never came, and nothing said so"


def crosses_enter_in_their_windows(record):
    unused = defaultdict(list)
    for time_ns, message in record.arrivals:
        if message.template == _RFQ:
            unused[message.group("NoRelatedSym")[0].integer("SecurityID")].append(time_ns)
        elif message.template == _CROSS:
            rfqs = unused[message.integer("SecurityID")]
            if fitting := [it for it in rfqs if _WINDOW_NS[0] <= time_ns - it <= _WINDOW_NS[1]]:
                rfqs.remove(fitting[0])
            else:
                yield f"cross {_request_id(message)} entered outside the window of every unused RFQ"


def party_details_come_directly_before(record):
    accounts = {}  # of the 518s since the last other message, by SeqNum
    for _, message in record.arrivals:
        if message.template == _DETAILS:
            accounts[message.seq_num] = message.group("NoPartyDetails")[1].text("PartyDetailID")
            continue
        parts = message.group("NoSides") if message.template == _CROSS else [message]
        names = [
            f"Q{_request_id(message)}" if message.template == _RFQ else it.text("ClOrdID")
            for it in parts
            if it.integer("PartyDetailsListReqID") == 0
        ]
        before = [accounts.get(seq) for seq in range(message.seq_num - len(names), message.seq_num)]
        if before != names:
            yield f"{message.name} of {names} came behind the party details of {before}"
        accounts = {}


CHECKERS = (
    enters_once,
    has_an_outcome,
    refusals_are_true,
    reports_arrive_once_in_order,
    crosses_enter_in_their_windows,
    party_details_come_directly_before,
)

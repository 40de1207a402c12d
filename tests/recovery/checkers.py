"""The four promises that hold whatever the far end does, judged from the wire and the operator's log.

Nothing here comes from the gateway's code. Each checker takes a `Record` and yields what is wrong in it.
"""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property

_ORDERS = ("D", "s")
_CHANGES = ("F", "G", "u")
_REJECTS = ("3", "j")
_PENDING = ("A", "6", "E")
_ENDED_UNFILLED = ("4", "8", "C")
_LOSS = re.compile(r"lost|missing|in doubt", re.IGNORECASE)
_WORD = re.compile(r"[\w-]+")


@dataclass
class Record:
    """Each list is in order of time."""

    asked: list = field(default_factory=list)  # the traders' messages out
    told: list = field(default_factory=list)  # and in
    entered: list = field(default_factory=list)  # the requests that the exchange acted on
    reported: list = field(default_factory=list)  # the answers that it made
    sent: list = field(default_factory=list)  # those that it numbered, with any repeats
    logged: list = field(default_factory=list)  # for the operator: time, route and text
    breaks: list = field(default_factory=list)  # of a session's numbering: time, route and side
    refusals: str = "business"
    rfq_ack: bool = True

    @cached_property
    def requests(self):
        """By ID: the request and the trader's copies of it."""
        return _by_id(self.asked)

    @cached_property
    def entries(self):
        return _by_id([it for it in self.entered if it[35] in _ORDERS])

    @cached_property
    def by_mark(self):
        return {it.mark: it for it in self.reported}

    @cached_property
    def _by_number(self):
        return {(it.route, it.epoch, str(it.seq)): it for it in self.asked}

    def named_by_45(self, reject):
        """The request that the trader finds under that number as the reject arrives."""
        return self._by_number.get((reject.route, reject.epoch, reject[45]))

    def order_of(self, cl_ord_id):
        """The first ClOrdID of the order that a cancel or replace is about."""
        request = self.requests.get(cl_ord_id, [None])[0]
        if request is None or request[35] not in _CHANGES:
            return cl_ord_id
        return self.order_of(request.every(41)[request.ids.index(cl_ord_id)])

    def heard_before(self, name, written_ns):
        """The exchange's answers on an order that the gateway had passed on by then, so must have known."""
        return [
            it
            for it in self.told
            if it.mark in self.by_mark and name in self.by_mark[it.mark].about and it.written_ns < written_ns
        ]

    def has_broken(self, route):
        return any(it[1] == route for it in self.breaks)

    def trader_broke_since(self, request):
        return any(it[0] >= request.time_ns and it[1:] == (request.route, "trader") for it in self.breaks)

    def warnings_since(self, message):
        """The IDs in each warning that the gateway has written to the trader since then."""
        return [
            self.requests.keys() & _WORD.findall(it.text)
            for it in self.told
            if _is_warning(it) and it.route == message.route and it.written_ns >= message.time_ns
        ]


def _is_warning(message):
    """News, or a 35=j of the gateway's own that refuses nothing."""
    return message[35] == "B" or (message[35] == "j" and not (message.mark or message[45] or message[379]))


def _by_id(messages):
    found = defaultdict(list)
    for message in messages:
        for name in message.ids:
            found[name].append(message)
    return dict(found)


# 1. An order enters the exchange at most once.


def entered_twice(record):
    for name, entries in record.entries.items():
        requests = record.requests.get(name, [])
        # The trader's own copy of an ordinary order is the exchange's to recognise, if it is flagged.
        copies = sum(it.is_copy and not it.is_cross for it in requests)
        again = [it for it in entries[1:] if not _is_innocent_resend(record, name, entries[0], it)]
        flagged = sum(it[97] == "Y" for it in again)
        if len(again) > min(copies, flagged):
            yield f"order {name} entered {len(entries)} times"


def _is_innocent_resend(record, name, first, entry):
    """The exchange asked for it by number, and had given no sign of having had it."""
    return (
        entry[43] == "Y"
        and any(it.seq == entry.seq and it is not entry for it in record.entries[name])
        and not record.heard_before(name, entry.written_ns)
        and not any(
            first.time_ns < time_ns < entry.written_ns and route == entry.route and _is_exchange_low(text)
            for time_ns, route, text in record.logged
        )
    )


def _is_exchange_low(text):
    return "/exchange" in text and "too low" in text


# 2. Every fill reaches the trader, or else the trader and the operator are both told.


def fills_lost(record):
    arrived = {(it.route, it[17]) for it in record.told if it[150] == "F"}
    originals = Counter(it[17] for it in record.sent if not it.is_copy)
    originals.subtract(it[17] for it in record.told if not it.is_copy)
    for fill in record.reported:
        if fill[150] != "F":
            continue
        what = f"fill {fill[17]} of {fill.about[0]}"
        if originals[fill[17]] < 0:
            yield f"{what} was repeated to the trader with no flag"
        if (fill.route, fill[17]) in arrived:
            continue
        if not record.has_broken(fill.route):
            yield f"{what} was lost, though both sessions kept their numbers"
        elif not any(  # a warning that lists orders must list this one
            not names or fill.about[0] in map(record.order_of, names) for names in record.warnings_since(fill)
        ):
            yield f"{what} was lost, and the trader was not told"
        elif not any(
            time_ns >= fill.time_ns and route == fill.route and _LOSS.search(text)
            for time_ns, route, text in record.logged
        ):
            yield f"{what} was lost, and the operator was not told"


# 3. Every request gets an answer that an order system understands, and none contradicts the exchange's.


def answers_wrong(record):
    yield from _unanswered(record)
    for answer in record.told:
        if answer[35] in _REJECTS and not _is_warning(answer):
            yield from _wrong_reject(record, answer)
        elif answer[35] in ("8", "9"):
            yield from (_denies_a_hold if answer.mark else _contradiction)(record, answer)


def _unanswered(record):
    answered = {name for answer in record.told for name in _answered_by(record, answer)}
    # The status of an order that nobody has heard of does not show that its request was ever sent.
    taken = {name for it in record.entered for name in it.ids} | {
        name
        for it in record.told
        for name in _answered_by(record, it)
        if (it[150], it[39]) != ("I", "8") or name == it[790]
    }
    latest_taken = {  # the gateway takes requests in order, so it has had all before these
        (it.route, it.epoch): it.seq
        for it in record.asked
        if taken.intersection(it.ids) and len(record.requests[it.ids[0]]) == 1
    }
    for name, (request, *_) in record.requests.items():
        if name in answered or (request[35] == "R" and not record.rfq_ack):
            continue
        is_taken = name in taken or request.seq <= latest_taken.get((request.route, request.epoch), 0)
        if record.trader_broke_since(request) and (request.is_malformed or not is_taken):
            continue  # the trader threw it away itself, or the number by which a session Reject names it
        if record.has_broken(request.route) and any(
            name in names or (request[35] == "H" and request[11] in names)
            for names in record.warnings_since(request)
        ):
            continue  # its answer went with the numbers, and the trader has been told so by name
        yield f"request {name} (35={request[35]}) got no answer that an order system understands"


def _answered_by(record, answer):
    kind = answer[35]
    if kind == "8":
        if answer[150] == "I" and answer[790] in record.requests:
            yield answer[790]
        if answer[39] not in _PENDING:
            yield from (answer[11], answer[41])
    elif kind in ("9", "b", "AG"):
        yield answer[11] or answer[131]
    elif kind in _REJECTS and not _is_warning(answer):
        for request in _refused_by(record, answer):
            is_ignored = kind == "j" and not answer.mark and request[35] in _ORDERS + _CHANGES
            if not (is_ignored and record.refusals == "order"):
                yield from request.ids


def _refused_by(record, reject):
    """The requests that a 35=3 or 35=j points the trader to: by number, or failing that by name."""
    if request := record.named_by_45(reject):
        return [request]
    names = {reject[379]} if reject[379] else set(_WORD.findall(reject[58] or ""))
    return [it for it in record.asked if it.route == reject.route and _is_named(it, names, reject[372])]


def _is_named(request, names, msg_type):
    is_its_type = msg_type in (None, request[35]) or (request[35], msg_type) in (("s", "D"), ("u", "F"))
    return is_its_type and not names.isdisjoint([*request.ids, request[548] or request[11] or request[131]])


def _wrong_reject(record, reject):
    request = record.named_by_45(reject)
    if request is not None:
        if reject.mark:
            is_meant = reject.mark in record.by_mark and set(record.by_mark[reject.mark].about) & {
                *request.ids
            }
        elif reject[35] == "j":
            is_meant = not reject[379] or reject[379] in (*request.ids, request[11], request[548])
        else:
            is_meant = request.is_malformed
        if not is_meant:
            yield f"the 45 of a reject names {request.ids[0]}, which it is not about: {reject}"
            return
    if reject.mark:
        return
    for request in _refused_by(record, reject):
        if request[35] in _ORDERS and len(record.requests[request.ids[0]]) == 1:
            for name in request.ids:
                if f"{name} is still live" in (reject[58] or ""):
                    continue  # the notice that half of a cross is left
                if reject[379] in (None, name, request[548]) and _status(record, name) not in (None, "8"):
                    yield f"order {name} is at the exchange, but the gateway refused it: {reject}"


def _status(record, name):
    """The exchange's last word on an order; None if it never had it."""
    if name not in record.entries:
        return None
    statuses = [
        "8" if it[35] in _REJECTS else it[39]
        for it in record.reported
        if name in it.about and it[35] != "9" and it[150] != "I"
    ]
    return next((it for it in reversed(statuses) if it not in ("A", "8")), "8")


def _contradiction(record, answer):
    """Of a report or cancel reject that the gateway wrote itself."""
    name = record.order_of(answer[41] or answer[11])
    said, status = answer[39], _status(record, name)
    if status is None:
        if said in ("1", "2") or (said == "0" and answer[35] == "8"):
            yield f"order {name} never entered, but the gateway said 39={said}: {answer}"
    elif said in _ENDED_UNFILLED:
        first_ns = record.entries[name][0].written_ns
        has_come_again = len(record.requests.get(name, ())) > 1 and answer.written_ns < first_ns
        # An exchange that has lost count, and has yet to answer, asks for an order as if it had missed it.
        was_denied = "the exchange missed this" in (answer[58] or "") and record.has_broken(answer.route)
        was_denied = was_denied and not record.heard_before(name, answer.written_ns)
        if status not in (said, "8") and not has_come_again and not was_denied:
            yield f"order {name} is 39={status} at the exchange, but the gateway said 39={said}: {answer}"
    elif not answer.is_copy:
        ends = {it[39] for it in record.heard_before(name, answer.written_ns)} & {"2", "4"}
        if ends and said not in ends:
            yield f"order {name} had ended at the exchange, but the gateway said 39={said}: {answer}"


def _denies_a_hold(record, answer):
    """The exchange never saw an order that was cancelled while held, so it calls it rejected."""
    name = answer[41]
    if answer[35] == "9" and name not in record.entries and not answer.is_copy:
        for it in record.told:
            is_same_logon = (it.route, it.connection) == (answer.route, answer.connection) and not it.is_copy
            if is_same_logon and it[39] == "4" and name in (it[11], it[41]) and it.seq < answer.seq:
                yield f"order {name} was cancelled while held, but the exchange was asked about it: {answer}"
                return


# 4. Nothing of one side of a cross appears on the other side's order.


def sides_mixed(record):
    own, others = {}, {}
    for cross in record.asked:
        if cross[35] == "s":
            first, second = _sides(cross)
            for name, side, other in zip(cross.ids, (first, second), (second, first), strict=True):
                own[name], others[name] = side, other - side
    for message in record.entered + record.told:
        parts = _sides(message) if message[35] in ("s", "u") else [set(message.fields)]
        for part in parts:
            name = record.order_of(dict(part).get("11"))
            if name not in own:
                continue
            if leaked := part & others[name]:
                yield f"order {name} has the other side's {_listed(leaked)} in a 35={message[35]}"
            if message[35] in _ORDERS and (missing := own[name] - part):
                yield f"order {name} entered without its own {_listed(missing)}"


def _sides(cross):
    """In these tests a side starts with 54, and the instrument follows the last."""
    sides = []
    for tag, value in cross.fields:
        if tag == "55":
            break
        if tag == "54":
            sides.append(set())
        if sides:
            sides[-1].add((tag, value))
    return sides


def _listed(fields):
    return "|".join(f"{tag}={value}" for tag, value in sorted(fields))


CHECKERS = (entered_twice, fills_lost, answers_wrong, sides_mixed)

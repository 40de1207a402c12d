"""What must hold whatever fails, judged only from what the traders and the exchange saw.

Nothing here comes from the gateway's code or its rulebook: the waits are copied from the notice.
"""

import re
from collections import Counter, defaultdict
from functools import cached_property

SECOND = 10**9
RFQ_WAIT_S = {"ZCH7": 5, "ZSH7": 5, "ZWH7": 5, "OZCH7 C0450": 5, "LOH7 C7000": 15, "CLH7": 5}
RFQ_LIFE_S = 30
G_CROSS_WAIT_S = 5

_FIELD = re.compile(r"(\d+)=([^|]*)")
_SPELLINGS = [str(tag) for tag in range(20_542)]  # a look-up is the simulation's commonest step
_MARK = re.compile(r"EX\d+")


class Seen:
    """An application message or a Reject, when a peer first sent it or took it in."""

    # What the simulation's peers add:
    route = None
    seq = 0
    epoch = 0  # how often the peer's numbering had broken
    connection = 0
    written_ns = 0  # when the gateway made it
    about = ()  # the IDs that an answer of the exchange is about
    is_malformed = False  # on purpose

    def __init__(self, time_ns, text):
        self.time_ns = time_ns
        self.text = text
        self.fields = _FIELD.findall(text)
        self._first = dict(reversed(self.fields))

    def __repr__(self):
        return f"{self.time_ns / SECOND:.3f} {self.text}"

    def __getitem__(self, tag):
        return self._first.get(_SPELLINGS[tag])

    def every(self, tag):
        spelling = _SPELLINGS[tag]
        return [value for its_tag, value in self.fields if its_tag == spelling]

    @cached_property
    def ids(self):
        """A request's own: one ClOrdID, a cross's two, a QuoteReqID or an OrdStatusReqID."""
        return self.every({"R": 131, "H": 790}.get(self[35], 11))

    @cached_property
    def mark(self):
        """What tells an answer of the exchange from all others. The gateway's own have none."""
        found = _MARK.match(self[17] or "") or _MARK.search(self[58] or "")
        return found and found[0]

    @property
    def is_copy(self):
        return "Y" in (self[43], self[97])

    @property
    def is_cross(self):
        return self[35] == "s" or self[20540] is not None


class History:
    """The exchange of these tests starts its ExecIDs with EX.

    Counting to exactly one needs peers that behave. `uncounted` has the IDs and ExecIDs that their
    misbehaviour touched, which are left to the checkers.
    """

    def __init__(self, asked, told, entered, reported, uncounted=()):
        self.asked = asked  # traders' messages out
        self.told = told  # and in
        self.entered = entered  # the exchange's in
        self.reported = reported  # and out
        self.uncounted = uncounted

    def faults(self):
        return [*self._order_faults(), *self._report_faults(), *self._window_faults()]

    def unsettled(self):
        """The faults that more time could mend."""
        return [
            fault
            for fault in self.faults()
            if fault.endswith(("0 times and was refused 0 times", "arrived 0 times"))
        ]

    def refusals(self):
        """How often each ID was refused to its trader."""
        named = {message[548]: message.ids for message in self.asked if message[548]}
        refused = Counter()
        for message in self.told:
            if message.mark or message[150] == "I":
                continue
            if message[35] == "j":
                refused.update(named.get(message[379], [message[379]]))
            elif message[35] == "9":
                refused[message[11]] += 1
            elif message[35] == "8" and message[39] in ("4", "8"):
                refused.update({message[11], message[41]} - {None})  # a cancel ends with its order
        return refused

    def _order_faults(self):
        asked = [name for message in self.asked for name in message.ids]
        entered = Counter(name for message in self.entered for name in message.ids)
        refused = self.refusals()
        for name in asked:
            if entered[name] + refused[name] != 1 and name not in self.uncounted:
                yield f"order {name} entered {entered[name]} times and was refused {refused[name]} times"
        gateways_own = {message[131] or message[790] for message in self.entered}
        for name in entered.keys() - asked - gateways_own:
            yield f"order {name} entered, but no trader sent it"
        provoked = {(it.route, str(it.seq)) for it in self.asked if it.is_malformed}
        for message in self.told + self.entered:
            if message[35] == "3" and not message.mark and (message.route, message[45]) not in provoked:
                yield f"a session-level Reject: {message}"

    def _report_faults(self):
        def name(message):
            if message[17] == "0":  # a status, which may come any number of times
                return None
            if message[17] and not message[17].startswith("EX"):
                return f"{message[17]} for {message[56]}"  # the gateway's own are unique within a session
            return message[17] or (message[131] if message[35] == "b" else None)

        traders_rfqs = {message[131] for message in self.asked}
        arrived = Counter(filter(None, map(name, self.told)))
        due = [name(it) for it in self.reported if it[35] == "8" or it[131] in traders_rfqs - {None}]
        for report in dict.fromkeys([*due, *arrived]):
            if arrived[report] != 1 and report.split()[0] not in self.uncounted:
                yield f"report {report} arrived {arrived[report]} times"

    def _window_faults(self):
        """Crosses are known by what the trader declared, since the exchange is not told."""
        entered_ns = {name: message.time_ns for message in reversed(self.entered) for name in message.ids}
        refused = {name for it in self.reported if it[35] in "3j" or it[150] == "8" for name in it.about}
        replaced_ns = {it[41]: it.time_ns for it in reversed(self.reported) if it[150] == "5"}
        crosses = defaultdict(list)
        for message in sorted(self.asked, key=lambda it: it[20541] == "2"):
            if message.is_cross and (message.is_malformed or not message.is_copy):
                crosses[message[548] or message[20540], message[20539] or "R", message[55]] += message.ids
        needs_rfq = []
        for (cross, protocol, symbol), names in crosses.items():
            times = [entered_ns.get(name) for name in names]  # the initiator's first
            if protocol in "AR" and any(times) and refused.isdisjoint(names):  # or it used no RFQ
                needs_rfq.append((min(filter(None, times)), max(filter(None, times)), cross, symbol))
            if len(times) < 2 or times[1] is None:
                continue
            if times[0] is None or times[1] < times[0]:
                yield f"cross {cross}: its second order entered without the first"
            elif protocol == "G" and times[1] - times[0] < G_CROSS_WAIT_S * SECOND:
                yield f"cross {cross} entered {(times[1] - times[0]) / SECOND} s after its first order"
            elif protocol == "G" and 0 < times[1] - replaced_ns.get(names[0], 0) < G_CROSS_WAIT_S * SECOND:
                yield f"cross {cross} entered too soon after its first order was replaced"

        unused = [message for message in self.entered if message[35] == "R"]
        for first_ns, last_ns, cross, symbol in sorted(needs_rfq):
            earliest_ns, latest_ns = last_ns - RFQ_LIFE_S * SECOND, first_ns - RFQ_WAIT_S[symbol] * SECOND
            rfq = next(
                (it for it in unused if it[55] == symbol and earliest_ns <= it.time_ns <= latest_ns), None
            )
            if rfq is None:
                yield f"cross {cross} entered outside the window of every unused RFQ"
            else:
                unused.remove(rfq)

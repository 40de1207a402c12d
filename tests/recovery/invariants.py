"""What must hold whatever fails, judged only from what the traders and the exchange saw.

Nothing here comes from the gateway's code or its rulebook: the waits are copied from the notice.
"""

from collections import Counter, defaultdict

SECOND = 10**9
RFQ_WAIT_S = {"ZCH7": 5, "ZSH7": 5, "ZWH7": 5, "OZCH7 C0450": 5, "LOH7 C7000": 15, "CLH7": 5}
RFQ_LIFE_S = 30
G_CROSS_WAIT_S = 5


class Seen:
    """An application message or a Reject, when a peer first sent it or took it in."""

    def __init__(self, time_ns, text):
        self.time_ns = time_ns
        self.text = text
        self.fields = [field.split("=", 1) for field in text.split("|") if field]
        self._first = dict(reversed(self.fields))

    def __repr__(self):
        return f"{self.time_ns / SECOND:.3f} {self.text}"

    def __getitem__(self, tag):
        return self._first.get(str(tag))

    @property
    def ids(self):
        """A request's own: one ClOrdID, a cross's two, or a QuoteReqID."""
        return [value for tag, value in self.fields if tag in ("11", "131")]


class History:
    """The exchange of these tests never refuses, and starts its ExecIDs with EX."""

    def __init__(self, asked, told, entered, reported):
        self.asked = asked  # traders' messages out
        self.told = told  # and in
        self.entered = entered  # the exchange's in
        self.reported = reported  # and out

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
            if message[35] == "j":
                refused.update(named.get(message[379], [message[379]]))
            elif message[35] == "8" and message[39] in ("4", "8") and not message[17].startswith("EX"):
                refused.update({message[11], message[41]} - {None})  # a cancel ends with its order
        return refused

    def _order_faults(self):
        asked = [name for message in self.asked for name in message.ids]
        entered = Counter(name for message in self.entered for name in message.ids)
        refused = self.refusals()
        for name in asked:
            if entered[name] + refused[name] != 1:
                yield f"order {name} entered {entered[name]} times and was refused {refused[name]} times"
        own_rfqs = {message[131] for message in self.entered}
        for name in entered.keys() - asked - own_rfqs:
            yield f"order {name} entered, but no trader sent it"
        for message in self.told + self.entered:
            if message[35] == "3":
                yield f"a session-level Reject: {message}"

    def _report_faults(self):
        def name(message):
            if message[17] and not message[17].startswith("EX"):
                return f"{message[17]} for {message[56]}"  # the gateway's own are unique within a session
            return message[17] or (message[131] if message[35] == "b" else None)

        traders_rfqs = {message[131] for message in self.asked}
        arrived = Counter(filter(None, map(name, self.told)))
        due = [name(it) for it in self.reported if it[35] != "b" or it[131] in traders_rfqs]
        for report in dict.fromkeys([*due, *arrived]):
            if arrived[report] != 1:
                yield f"report {report} arrived {arrived[report]} times"

    def _window_faults(self):
        """Crosses are known by what the trader declared, since the exchange is not told."""
        entered_ns = {name: message.time_ns for message in self.entered for name in message.ids}
        crosses = defaultdict(list)
        for message in sorted(self.asked, key=lambda it: it[20541] == "2"):
            if message[35] == "s" or message[20540]:
                crosses[message[548] or message[20540], message[20539] or "R", message[55]] += message.ids
        needs_rfq = []
        for (cross, protocol, symbol), names in crosses.items():
            times = [entered_ns.get(name) for name in names]  # the initiator's first
            if protocol in "AR" and any(times):
                needs_rfq.append((min(filter(None, times)), max(filter(None, times)), cross, symbol))
            if len(times) < 2 or times[1] is None:
                continue
            if times[0] is None or times[1] < times[0]:
                yield f"cross {cross}: its second order entered without the first"
            elif protocol == "G" and times[1] - times[0] < G_CROSS_WAIT_S * SECOND:
                yield f"cross {cross} entered {(times[1] - times[0]) / SECOND} s after its first order"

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

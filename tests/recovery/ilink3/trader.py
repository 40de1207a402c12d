"""A scripted iLink 3 trader, and the traffic that it sends."""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache, partial

from gateway.clock import MILLISECOND, SECOND
from gateway.ilink3.wire import encode_signed, parse, templates
from tests.recovery.ilink3.exchange import MOST_IN_A_REQUEST
from tests.recovery.ilink3.peer import Peer, frame
from tests.support import binary_rig as frames

_IDENTITY = {"AccessKeyID": frames.KEY_ID, "Session": "T00", "Firm": "001"}
_SYSTEM = {f"TradingSystem{it}": "Test" for it in ("Name", "Version", "Vendor")}
_REGISTERED, _ON_DEMAND = 7, 0
_ALREADY_CONNECTED, _LAPSED = 6, 20
_order, _rfq, _cross, _party_details = map(
    lru_cache(1000), (frames.order, frames.rfq, frames.cross, frames.party_details)
)


@dataclass
class Request:
    id: int  # its OrderRequestID or QuoteReqID
    template: int
    uuid: int
    seq: int
    connection: int
    told_count: int  # how many messages the trader had read by then


class Trader(Peer):
    name = "trader"

    def __init__(self, world):
        super().__init__(world)
        self.asked = []
        self.told = []  # business messages, in the order of their numbers
        self.not_applied = set()  # each UUID and SeqNum that a 513 named
        self.next_out = 1
        self.wants_new_uuid = False
        self._ids = itertools.count(1)
        self._connection = 0
        self._negotiated = self._highest_uuid = self._previous_uuid = self._stamp_ns = 0
        self._next_in = defaultdict(lambda: 1)  # these three are by UUID
        self._last_known = defaultdict(int)
        self._ahead = defaultdict(dict)
        self._awaited = None  # the UUID and last number of the RetransmitRequest that is outstanding

    @property
    def is_behind(self):
        return any(self._next_in[it] <= last for it, last in self._last_known.items())

    # The session

    def connected(self, socket):
        super().connected(socket)
        self._connection += 1
        self._awaited = None
        self.world.after(0, partial(self._log_on, socket))

    def _log_on(self, socket):
        if self.socket is not socket:
            return
        if not self._negotiated and (not self.uuid or (self.wants_new_uuid and not self.is_behind)):
            self._highest_uuid += 1
            self._write_signed(templates.NEGOTIATE, UUID=self._highest_uuid)
            return
        numbers = {
            "UUID": self._negotiated or self.uuid,
            "NextSeqNo": 1 if self._negotiated else self.next_out,
        }
        interval = {"KeepAliveInterval": self.interval_ns // MILLISECOND}
        self._write_signed(templates.ESTABLISH, **numbers | interval | _SYSTEM)

    def _write_signed(self, template, **values):
        self._stamp_ns = max(self._stamp_ns + 1, self.world.true_wall_ns)
        values |= _IDENTITY | {"RequestTimestamp": self._stamp_ns}
        self.write(encode_signed(template, values, frames.SECRET))

    def on_session(self, message):
        template = message.template
        if template == templates.NEGOTIATION_RESPONSE:
            self._negotiated, self.wants_new_uuid = message.integer("UUID"), False
            if self.world.strikes("drop_between_501_and_504"):
                self.drop()
            else:
                self._log_on(self.socket)
        elif template == templates.ESTABLISHMENT_ACK:
            self._on_established(message)
        elif template == templates.SEQUENCE:
            self._expect(self.uuid, message.integer("NextSeqNo") - 1)
            if message.integer("KeepAliveIntervalLapsed"):
                self.say_sequence()
        elif template == templates.NOT_APPLIED:
            first = message.integer("FromSeqNo")
            self.not_applied.update((self.uuid, first + it) for it in range(message.integer("MsgCount")))
            self.world.tally["513 to the trader"] += 1
            self.say_sequence()
        elif template in (templates.NEGOTIATION_REJECT, templates.ESTABLISHMENT_REJECT):
            self.close()  # a stall can make a timestamp too old
        elif template != templates.RETRANSMISSION:
            is_terminate = template == templates.TERMINATE
            if not is_terminate or message.integer("ErrorCodes") not in (0, _ALREADY_CONNECTED, _LAPSED):
                self.faults.append(f"the trader got {message.name}: {message.text('Reason')}")
            self.close()

    def _on_established(self, ack):
        if self._negotiated:
            self.world.tally["trader's new UUID"] += self.uuid != 0
            self.uuid, self._negotiated, self.next_out = self._negotiated, 0, 1
        self.state, self._previous_uuid = "established", ack.integer("PreviousUUID")
        self._last_known[self._previous_uuid] = ack.integer("PreviousSeqNo")
        self._expect(self.uuid, ack.integer("NextSeqNo") - 1)

    def on_business(self, message):
        uuid, seq = message.integer("UUID"), message.seq_num
        if seq >= self._next_in[uuid]:
            self._ahead[uuid][seq] = message
        elif not message.poss_retrans:
            self.faults.append(f"the trader got number {seq} twice")
        if self._awaited == (uuid, seq) and message.poss_retrans:
            self._awaited = None
        self._expect(uuid, seq)

    def _expect(self, uuid, last):
        """Read what is next in order, the previous UUID's first, and ask for the first gap."""
        self._last_known[uuid] = max(self._last_known[uuid], last)
        for it in (self._previous_uuid, self.uuid):
            while (message := self._ahead[it].pop(self._next_in[it], None)) is not None:
                self.told.append(message)
                self._next_in[it] += 1
            first = self._next_in[it]
            if first <= self._last_known[it]:
                if self._awaited is None:
                    count = min(self._last_known[it] - first + 1, MOST_IN_A_REQUEST)
                    self._awaited = (it, first + count - 1)
                    self.world.tally["trader's retransmit request"] += 1
                    which = None if it == self.uuid else it
                    self.say(templates.RETRANSMIT_REQUEST, LastUUID=which, FromSeqNo=first, MsgCount=count)
                return

    # Traffic. A 518 carries its message's name as the account, so that the checks can pair the two.

    def order(self):
        """Returns its ClOrdID."""
        number, parties = next(self._ids), self._parties()
        name = f"O{number}"
        raw = _order(name, OrderRequestID=number, PartyDetailsListReqID=parties, TimeInForce=0)
        self._send(number, raw, [name], parties)
        return name

    def cancel(self, name):
        number, parties = next(self._ids), self._parties()
        terms = {"OrderRequestID": number, "PartyDetailsListReqID": parties, "SecurityID": frames.CRUDE}
        self._send(number, frame(templates.ORDER_CANCEL_REQUEST, ClOrdID=name, **terms), [name], parties)

    def rfq(self, security_id):
        number, parties = next(self._ids), self._parties()
        self._send(number, _rfq(number, security_id, PartyDetailsListReqID=parties), [f"Q{number}"], parties)

    def cross(self, security_id):
        """Returns the ClOrdID of its buy side."""
        number, parties = next(self._ids), self._parties()
        raw = _cross(number, security_id, parties=(parties, parties and parties + 1), OrderRequestID=number)
        self._send(number, raw, [f"X{number}-B", f"X{number}-S"], parties)
        return f"X{number}-B"

    def deal(self):
        """An order, perhaps cancelled; or a cross that is early, on time, late or without an RFQ."""
        random, after = self.world.random, self.world.after
        security_id = random.choice([frames.CRUDE_OPTION, frames.CRUDE_PUT])

        def perhaps_cancel(name, chance):
            if random.random() < chance:
                after(self.world.some_time(5 * SECOND), partial(self.cancel, name))

        if random.random() < 0.6:
            perhaps_cancel(self.order(), 0.5)
            return
        if random.random() < 0.85:
            self.rfq(security_id)
        delay_s = random.choice([0, random.uniform(0, 15), random.uniform(14, 30), random.uniform(29, 33)])
        after(int(delay_s * SECOND), lambda: perhaps_cancel(self.cross(security_id), 0.1))

    def _parties(self):
        return self.world.random.choice([_REGISTERED, _ON_DEMAND])

    def _send(self, number, raw, names, parties):
        """With no session, a request is not made."""
        if not self.is_up:
            return
        data, message = b"", parse(raw)
        details = [parse(_party_details(name)) for name in names if parties == _ON_DEMAND]
        for it in (*details, message):
            data += it.restamped(self.next_out, self.world.true_wall_ns)
            self.next_out += 1
        where = (self.uuid, self.next_out - 1, self._connection, len(self.told))
        self.asked.append(Request(number, message.template, *where))
        self.write(data)

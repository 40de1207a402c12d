"""A scripted iLink 3 exchange. Where CME's behaviour is not documented, the comments say what is assumed."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

from gateway.clock import MILLISECOND, SECOND
from gateway.ilink3.wire import parse, templates
from tests.recovery.ilink3.peer import Peer, frame
from tests.support.binary_rig import rfq_ack

MOST_IN_A_REQUEST = 2_500
_UNNEGOTIATED, _OUT_OF_RANGE, _ONE_AT_A_TIME = 2, 0, 4


@dataclass
class Habits:
    """The chance of each, whenever there is an occasion for it."""

    lose_a_report: float = 0
    gap_as_a_retransmission_ends: float = 0
    reject_a_retransmit_request: float = 0
    retransmit_slowly: float = 0
    delay_a_not_applied: float = 0
    drop_between_501_and_504: float = 0
    crash_on_a_session_message: float = 0
    reject_an_order: float = 0


class Exchange(Peer):
    name = "exchange"

    def __init__(self, world):
        super().__init__(world)
        self.entered = []  # each business message that was applied, with its wall time
        self.reported = []
        self.is_retransmitting = False
        self._sent = defaultdict(list)  # by UUID
        self._valid_uuids = set()
        self._highest_uuid = 0
        self._next_in = 1
        self._gaps = []  # assumed: a NotApplied is repeated at each Establish of its UUID
        self._owed_gaps = []
        self._open = {}  # the fields of each resting order, by ClOrdID

    @property
    def next_out(self):
        return len(self._sent[self.uuid]) + 1

    def disconnected(self):
        super().disconnected()
        self.is_retransmitting, self._owed_gaps = False, []

    def refuse_the_uuid(self):
        """Its reports can still be had under the next one."""
        self._valid_uuids.clear()
        self.drop()

    def end_the_week(self):
        self.refuse_the_uuid()
        self._sent.clear()
        self._open.clear()
        self.uuid = 0

    # The session

    def on_session(self, message):
        template = message.template
        if template == templates.NEGOTIATE:
            self._on_negotiate(message)
        elif template == templates.ESTABLISH:
            self._on_establish(message)
        elif template == templates.SEQUENCE:
            self.world.tally["keep-alive during a resend"] += self.is_retransmitting
            self._skip_to(message.integer("NextSeqNo"))
            if message.integer("KeepAliveIntervalLapsed"):
                self.say_sequence()
        elif template == templates.RETRANSMIT_REQUEST:
            self._on_retransmit_request(message)
        elif template == templates.TERMINATE:
            self.state = "terminating"
            if message.integer("ErrorCodes") not in (0, 20):
                self.faults.append(f"the exchange got a Terminate: {message.text('Reason')}")
        else:
            self.faults.append(f"the exchange got {message.name}")
        if template != templates.SEQUENCE and self.world.strikes("crash_on_a_session_message"):
            self.world.kill()
        if self.state == "terminating":
            self.say(templates.TERMINATE, ErrorCodes=0)
            self.close()

    def _logon_answer(self, logon):
        uuid = logon.integer("UUID")
        previous = max((it for it, sent in self._sent.items() if sent and it < uuid), default=0)
        last = len(self._sent[previous])
        stamp = logon.integer("RequestTimestamp")
        return {"UUID": uuid, "RequestTimestamp": stamp, "PreviousUUID": previous, "PreviousSeqNo": last}

    def _on_negotiate(self, message):
        uuid = message.integer("UUID")
        if uuid <= self._highest_uuid:
            self.faults.append(f"UUID {uuid} is not greater than the last")
        self._highest_uuid, self._valid_uuids, self.state = uuid, {uuid}, "negotiated"
        self.say(templates.NEGOTIATION_RESPONSE, **self._logon_answer(message))

    def _on_establish(self, message):
        uuid = message.integer("UUID")
        if uuid not in self._valid_uuids:
            self.say(templates.TERMINATE, UUID=uuid, ErrorCodes=_UNNEGOTIATED)
            self.close()
            return
        if uuid != self.uuid:
            if self.world.strikes("drop_between_501_and_504"):
                self.drop()
                return
            self.uuid, self._next_in, self._gaps = uuid, 1, []
        self.state, interval_ms = "established", message.integer("KeepAliveInterval")
        self.interval_ns = interval_ms * MILLISECOND
        answer = self._logon_answer(message) | {"NextSeqNo": self.next_out, "KeepAliveInterval": interval_ms}
        self.say(templates.ESTABLISHMENT_ACK, **answer)
        self._owed_gaps = list(self._gaps)
        self._skip_to(message.integer("NextSeqNo"), may_wait=True)

    def _skip_to(self, seq, may_wait=False):
        if seq < self._next_in:
            self.faults.append(f"the exchange expected {self._next_in} and got {seq}")
        elif seq > self._next_in:
            self._gaps.append((self._next_in, seq - self._next_in))
            self._owed_gaps.append(self._gaps[-1])
            self._next_in = seq
        if may_wait and self._owed_gaps and self.world.strikes("delay_a_not_applied"):
            self._open_a_gap()
            self.world.after(SECOND, self._say_not_applied)
        else:
            self._say_not_applied()

    def _say_not_applied(self):
        owed, self._owed_gaps = self._owed_gaps, []
        for first, count in owed:
            self.world.tally["513 from the exchange"] += 1
            self.world.tally["513 during a retransmission"] += self.is_retransmitting
            self.say(templates.NOT_APPLIED, FromSeqNo=first, MsgCount=count)

    def _on_retransmit_request(self, request):
        world, first, count = self.world, request.integer("FromSeqNo"), request.integer("MsgCount")
        sent = self._sent[request.optional_integer("LastUUID") or self.uuid]
        echo = {name: request.get(name) for name in ("LastUUID", "RequestTimestamp")}
        if not (0 < count <= MOST_IN_A_REQUEST and 0 < first <= len(sent) - count + 1):
            self.faults.append(f"asked for {count} from {first}, of {len(sent)}")
        elif self.is_retransmitting:
            self.say(templates.RETRANSMIT_REJECT, ErrorCodes=_ONE_AT_A_TIME, **echo)
        elif world.strikes("reject_a_retransmit_request"):
            self.say(templates.RETRANSMIT_REJECT, ErrorCodes=_OUT_OF_RANGE, **echo)
        else:
            world.tally["gap over 2,500"] += count == MOST_IN_A_REQUEST
            self.is_retransmitting = True
            self.say(templates.RETRANSMISSION, FromSeqNo=first, MsgCount=count, **echo)
            frames = [it.restamped(it.seq_num, poss_retrans=True) for it in sent[first - 1 :][:count]]
            pause_ns = 4 * SECOND if world.strikes("retransmit_slowly") else MILLISECOND
            world.after(pause_ns, partial(self._retransmit, self.socket, frames, count // 6 + 1, pause_ns))

    def _retransmit(self, socket, frames, step, pause_ns):
        if self.socket is not socket:
            return
        self._say_not_applied()
        self.write(b"".join(frames[:step]))
        if frames[step:]:
            self.world.after(pause_ns, partial(self._retransmit, socket, frames[step:], step, pause_ns))
            return
        self.is_retransmitting = False
        if self.world.strikes("gap_as_a_retransmission_ends"):
            self._open_a_gap()

    def _open_a_gap(self):
        self.report_trades(1, is_lost=True)
        self.report_trades(1)

    # Orders

    def on_business(self, message):
        if not self.is_up:
            self.faults.append(f"{message.name} before the session was established")
        self._skip_to(message.seq_num)
        self._next_in = message.seq_num + 1
        self.entered.append((self.world.true_wall_ns, message))
        if message.template == templates.REQUEST_FOR_QUOTE:
            self._report(rfq_ack(message.integer("QuoteReqID")))
        elif message.template == templates.NEW_ORDER_SINGLE:
            self._on_order(message)
        elif message.template == templates.ORDER_CANCEL_REQUEST:
            name = message.text("ClOrdID")
            fields = self._open.pop(name, {}) | {"OrderRequestID": message.integer("OrderRequestID")}
            self._execution(534 if "OrderID" in fields else 535, **fields | {"ClOrdID": name})
        elif message.template == templates.NEW_ORDER_CROSS:
            for side in message.group("NoSides"):
                self._execution(
                    524, ClOrdID=side.text("ClOrdID"), OrderRequestID=message.get("OrderRequestID")
                )

    def _on_order(self, order):
        kept = ("ClOrdID", "OrderRequestID", "SecurityID", "Side", "TimeInForce", "PartyDetailsListReqID")
        fields = {name: order.get(name) for name in kept} | {"OrderID": len(self.entered)}
        if self.world.strikes("reject_an_order"):
            about = {"RefSeqNum": order.seq_num, "BusinessRejectRefID": fields["OrderRequestID"]}
            self._report(frame(templates.BUSINESS_REJECT, Text=f"E{len(self.reported)}", **about))
            return
        self._open[fields["ClOrdID"]] = fields
        self._execution(templates.EXECUTION_REPORT_NEW, **fields)
        self.world.after(self.world.some_time(10 * SECOND), partial(self._fill, fields["ClOrdID"]))

    def _fill(self, name):
        if fields := self._open.pop(name, None):
            self._execution(templates.EXECUTION_REPORT_TRADE_OUTRIGHT, OrdStatus=2, **fields)

    def report_trades(self, count, is_lost=False):
        """Partial fills of an order from an earlier day."""
        for _ in range(count if self.uuid else 0):
            raw = frame(525, ClOrdID="OLD", ExecID=f"E{len(self.reported)}", OrdStatus=1)
            self._report(raw, is_lost)

    def _execution(self, template, **fields):
        self._report(frame(template, ExecID=f"E{len(self.reported)}", **fields))

    def _report(self, raw, is_lost=False):
        message = parse(parse(raw).restamped(self.next_out, self.world.true_wall_ns, self.uuid))
        self._sent[self.uuid].append(message)
        self.reported.append(message)
        if self.is_up and not is_lost and not self.world.strikes("lose_a_report"):
            self.write(message.raw)

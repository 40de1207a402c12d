from decimal import Decimal

import pytest

from gateway.ilink3.wire import encode, find_layout, parse
from gateway.simulator.traders.binary_trader import BUY, SELL
from tests.simulator.ilink3.clients import CORN_CALL, CRUDE, CRUDE_CALL, SP_CALL, has


def test_an_order_is_replaced_filled_by_a_fix_trader_and_cancelled(us):
    them = us.venue.them
    them.log_on()
    us.order(CRUDE, BUY, 10, "70.25", ClOrdID="A", OrderRequestID=5)
    terms = {"SecurityID": CRUDE, "Side": BUY, "PartyDetailsListReqID": 7, "SenderID": "SCRIPT", "UUID": 1}
    (new,) = us.gets(has(522, ClOrdID="A", OrderRequestID=5, Price=Decimal("70.25"), OrderQty=10, **terms))
    order_id = new.get("OrderID")
    us.replace("B", CRUDE, BUY, 12, "70.5", OrderID=order_id, OrderRequestID=6)
    us.gets(has(531, ClOrdID="B", OrderID=order_id, OrderRequestID=6, Price=Decimal("70.5"), LeavesQty=12))
    them.take()
    them.order("S", SELL, 5, "70", "CLZ7")
    them.gets("39=0", "39=2|31=70.5")
    us.gets(
        has(525, LastPx=Decimal("70.5"), LastQty=5, CumQty=5, LeavesQty=7, OrdStatus=1, AggressorIndicator=0)
    )
    us.replace("B", CRUDE, BUY, 12, "70", OFMOverride=0)
    us.gets_521("OFMOverride is not simulated", RefTagID=9768)
    us.request(533, OrderID=order_id, OrdStatusReqID=9)
    us.gets(has(532, OrdStatusReqID=9, OrdStatus="1", CumQty=5, LeavesQty=7, ClOrdID="B"))
    us.cancel("B", CRUDE, BUY, OrderRequestID=8)
    us.gets(has(534, OrderID=order_id, OrderRequestID=8, CumQty=5, ExecRestatementReason=None, **terms))
    us.cancel("B", CRUDE, BUY)
    us.replace("C", CRUDE, BUY, 1, "1", OrderID=3)
    us.request(533, OrderID=3, OrdStatusReqID=10)
    us.gets(has(535, ClOrdID="B", CxlRejReason=2045), has(536, OrderID=3), has(532, OrdStatus="U"))


def test_the_rest_of_a_fill_and_kill_order_is_eliminated(us):
    us.order(CRUDE, SELL, 3, "70")
    us.order(CRUDE, BUY, 5, "71", TimeInForce=3, ClOrdID="K")
    aggressor = has(525, ClOrdID="K", LastPx=Decimal(70), AggressorIndicator=1)
    us.gets(522, 522, aggressor, has(525, OrdStatus=2), has(524, ClOrdID="K", CumQty=3, TimeInForce=3))


def test_a_cancel_must_describe_its_order(us):
    name = us.order(CRUDE, SELL, 3, "70")
    us.cancel(name, CRUDE, BUY)
    us.cancel(name, CORN_CALL, SELL)
    us.order(CRUDE, SELL, 3, "70", ClOrdID=name)
    us.gets(522, 535, 535, has(523, Text=f"ClOrdID {name} belongs to a live order"))


def test_only_known_security_ids_trade(us):
    us.order(99, BUY, 1, "1")
    us.gets(has(523, SecurityID=99, OrdRejReason=2047, OrderID=0, Text="Unknown instrument: 99"))
    cross_id = us.cross(99, 1, "1")
    us.gets(*[has(523, CrossID=cross_id, Side=side, CrossType=3, OrdRejReason=2047) for side in (BUY, SELL)])
    quote_req_id = us.rfq(99)
    us.gets(has(546, QuoteReqID=quote_req_id, QuoteStatus=5, QuoteRejectReason=1))


@pytest.mark.parametrize(
    ("fields", "words", "tag"),
    [
        ({"SenderID": ""}, "SenderID is required", 5392),
        ({"Location": ""}, "Location is required", 9537),
        ({"ClOrdID": ""}, "ClOrdID is required", 11),
        ({"OrderRequestID": 2**64 - 1}, "OrderRequestID is required", 2422),
        ({"Price": None}, "needs a Price", 44),
        ({"Side": 7}, "Side must be 1 or 2", 54),
        ({"OrdType": "3"}, "not simulated", 40),
        ({"TimeInForce": 6}, "not simulated", 59),
        ({"DisplayQty": 1}, "DisplayQty is not simulated", 1138),
        ({"PartyDetailsListReqID": 8}, "8 is not registered", 1505),
        ({"PartyDetailsListReqID": 0}, "needs a 518", 1505),
    ],
)
def test_a_bad_order_gets_a_521_that_names_the_field(us, fields, words, tag):
    us.order(CRUDE, BUY, 1, "1", **fields)
    us.gets_521(words, RefTagID=tag, RefMsgType="D")


def written_by(us, script):
    """The frames that `script` would send."""
    frames, us._send = [], lambda frame: frames.append(frame)
    script()
    us._send = us.send
    return frames


def test_no_corrupted_byte_of_a_request_goes_unanswered(us):
    def script():
        us.order(CRUDE, BUY, 1, "1")
        us.replace("A", CRUDE, BUY, 1, "1")
        us.cancel("A", CRUDE, BUY)
        us.cross(CORN_CALL, 1, "1", 20)
        us.rfq(CORN_CALL)
        us.request(529, OrderRequestID=1, MassActionScope=7)
        us.request(530, MassStatusReqID=1, MassStatusReqType=7)
        us.request(560, **SPREAD)
        us.party_details(0)

    for frame in written_by(us, script):
        for at in range(12, len(frame)):
            corrupted = bytearray(parse(frame).restamped(us.seq))
            if not 0 <= at - find_layout(parse(frame).template).seq_num_at < 4:
                corrupted[at] = 0xEE
            us.seq += 1
            us.write(bytes(corrupted))
            assert us.take() and us.connection.is_open


def test_what_is_not_simulated_is_said(us):
    us.request(528, QuoteID=1, QuoteCancelType=4)
    us.gets_521("QuoteCancel is not simulated", BusinessRejectReason=3, RefMsgType="Z")
    us.request(529, OrderRequestID=4, MassActionScope=10, SecurityGroup="CL")
    us.gets_521("is not simulated", BusinessRejectRefID=4)


def test_a_frame_over_1420_bytes_is_rejected(us):
    (frame,) = written_by(us, lambda: us.rfq(CRUDE))
    values = parse(frame).values()
    us.send(encode(543, values | {"NoRelatedSym": values["NoRelatedSym"] * 200}, max_frame_bytes=4000))
    us.gets_521("the limit is 1420")


def test_mass_status_and_mass_cancel(us):
    names = [us.order(CRUDE, BUY, 2, "70") for _ in range(31)]
    us.order(CRUDE, SELL, 1, "71", SenderID="OTHER")
    us.order(CORN_CALL, BUY, 1, "5", ClOrdID="CORN")
    us.take()
    us.request(529, OrderRequestID=4, MassActionScope=1, SecurityID=CRUDE, MassCancelRequestType=100)
    reports = us.gets(*[has(562, OrderRequestID=4, TotalAffectedOrders=31, LastFragment=it) for it in (0, 1)])
    assert [entry["OrigCIOrdID"] for it in reports for entry in it.get("NoAffectedOrders")] == names
    us.request(530, MassStatusReqID=5, MassStatusReqType=7)
    us.gets(has(532, SenderID="OTHER", LastRptRequested=0), has(532, ClOrdID="CORN", LastRptRequested=1))
    us.request(529, OrderRequestID=6, MassActionScope=1, SecurityID=99)
    us.request(529, OrderRequestID=7, MassActionScope=7)
    us.request(530, MassStatusReqID=8, MassStatusReqType=7)
    nothing = has(532, MassStatusReqID=8, OrdStatus="U", LastRptRequested=1)
    us.gets(has(562, MassActionResponse=0), has(562, TotalAffectedOrders=2), nothing)


# Crosses


def test_an_rfq_is_shown_to_fix_sessions_and_an_r_cross_matches_at_once(us):
    us.venue.them.log_on()
    us.venue.them.take()
    quote_req_id = us.rfq(CORN_CALL)
    us.gets(has(546, QuoteReqID=quote_req_id, QuoteStatus=0))
    us.venue.them.gets("35=R|54=")
    cross_id = us.cross(CORN_CALL, 50, "12.5", 20)
    sides = [{"CrossID": cross_id, "CrossType": 20, "ClOrdID": f"{cross_id}{it}"} for it in "BS"]
    fills = [has(525, LastQty=50, LastPx=Decimal("12.5"), OrdStatus=2, **side) for side in sides]
    us.gets(*[has(522, **side) for side in sides], *fills)


@pytest.mark.parametrize("cross_type", [None, 3, 21])
def test_a_c_cross_waits_out_its_pre_cross(us, cross_type):
    cross_id = us.cross(SP_CALL, 10, "41.5", cross_type)
    us.cross(SP_CALL, 10, "41.5", cross_type)
    us.cancel(f"{cross_id}B", SP_CALL, BUY)
    us.venue.wait(4.9)
    us.gets(522, 522, *[has(523, OrdRejReason=2500)] * 2, has(535, CxlRejReason=2500))
    us.venue.wait(0.1)
    assert sum(fill.get("LastQty") for fill in us.take()) == 20


@pytest.mark.parametrize("cross_type", [None, 20])
def test_the_buy_side_comes_first_and_both_have_one_quantity(us, cross_type):
    (frame,) = written_by(us, lambda: us.cross(CORN_CALL, 5, "1", cross_type, CrossID=33))
    message = parse(frame)
    buy, sell = message.get("NoSides")
    for sides, words in (
        ([sell, buy], "the buy, and then"),
        ([buy], "two sides"),
        ([buy, sell | {"OrderQty": 4}], "one quantity"),
    ):
        us.send(encode(message.template, message.values() | {"NoSides": sides}))
        us.gets_521(words, BusinessRejectRefID=33, RefMsgType="s")


def test_a_566_needs_a_cross_type_that_cme_lists(us):
    (frame,) = written_by(us, lambda: us.cross(CORN_CALL, 5, "1", 20))
    at = 12 + find_layout(566).block.known["CrossType"].offset
    us.send(frame[:at] + b"\x04" + frame[at + 1 :])
    us.gets_521("CrossType must be one of 3, 20, 21", RefTagID=549)


SPREAD = {
    "SecurityReqID": 3,
    "SecuritySubType": "COMBO",
    "NoLegs": [
        {"LegSecurityID": CRUDE_CALL, "LegSide": BUY},
        {"LegSecurityID": CRUDE, "LegSide": SELL, "LegRatioQty": 2},
    ],
}


def test_a_defined_spread_trades_with_a_report_for_each_leg(us):
    us.request(560, **SPREAD)
    (defined,) = us.gets(has(561, SecurityReqID=3, SecurityResponseType=2))
    assert [leg["LegSecurityID"] for leg in defined.get("NoLegs")] == [CRUDE_CALL, CRUDE]
    spread = defined.get("SecurityID")
    us.cross(spread, 4, "-1.5", 20)
    fills = [
        (
            has(526, SecurityID=spread, Side=side, LastQty=4, LastPx=Decimal("-1.5"), TotalNumSecurities=2),
            has(527, SecurityID=CRUDE_CALL, Side=side, LastQty=4, LastPx=Decimal("-1.5")),
            has(527, SecurityID=CRUDE, Side=3 - side, LastQty=8, LastPx=Decimal(0)),
        )
        for side in (BUY, SELL)
    ]
    us.gets(522, 522, *fills[0], *fills[1])
    us.request(560, **SPREAD | {"NoLegs": SPREAD["NoLegs"][:1]})
    us.gets(has(561, SecurityResponseType=5, SecurityID=None))


# Party details


def test_registered_details_serve_the_whole_firm_until_deleted(us):
    two = us.venue.two.log_on()
    us.party_details(8, "FUND")
    (ack,) = us.gets(has(519, PartyDetailsListReqID=8, PartyDetailRequestStatus=0))
    assert ack.get("NoPartyDetails")[2]["PartyDetailID"] == "FUND"
    us.party_details(8)
    us.gets_521("already registered")
    two.order(CRUDE, BUY, 1, "1", PartyDetailsListReqID=8)
    two.gets(has(522, PartyDetailsListReqID=8))
    listing = {"PartyDetailsListReqID": 50, "SendingTimeEpoch": 0, "SeqNum": 0}
    us.send(encode(537, listing))
    us.gets(has(538, PartyDetailsListReqID=7, LastFragment=0), has(538, TotNumParties=2, LastFragment=1))
    us.party_details(8, ListUpdateAction="D")
    us.send(encode(537, listing | {"NoPartyIDs": [{"PartyID": 8, "PartyIDSource": "C", "PartyRole": 1}]}))
    us.gets(519, has(538, PartyDetailsListReportID=50, RequestResult=2, LastFragment=1))
    two.order(CRUDE, BUY, 1, "1", PartyDetailsListReqID=8)
    two.gets_521("not registered")


def test_on_demand_details_serve_only_the_next_message_and_one_side(us):
    us.party_details_id = 0
    us.order(CRUDE, BUY, 1, "1")
    us.order(CRUDE, BUY, 1, "1", PartyDetailsListReqID=0)
    us.gets(519, has(522, PartyDetailsListReqID=0), 521)
    buyer, seller, cross = written_by(us, lambda: us.cross(CORN_CALL, 5, "1", 20))
    for frame in (buyer, cross):
        us.send(frame)
    us.gets(519, has(521, RefMsgType="s"))
    for frame in (buyer, seller, cross):
        us.send(frame)
    us.gets(519, 519, 522, 522, 525, 525)
    us.send(buyer)
    us.rfq(CORN_CALL, PartyDetailsListReqID=7)
    us.gets(519, has(521, RefMsgType="CX", RefSeqNum=us.seq - 2), 546)
    us.send(buyer)
    us.seq += 1  # a message between the two was lost
    us.rfq(CORN_CALL, PartyDetailsListReqID=0)
    us.gets(519, 513, has(521, RefMsgType="CX"), has(521, RefMsgType="R"))

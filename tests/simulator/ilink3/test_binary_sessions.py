from gateway.clock import SECOND
from gateway.simulator.traders.binary_trader import BUY
from tests.simulator.ilink3.clients import CORN_CALL, CRUDE, has

WRONG_KEY = bytes(32)


def test_a_wrong_signature_or_an_old_timestamp_gets_no_session(start):
    us = start().us
    us.negotiate(WRONG_KEY)
    us.negotiate(RequestTimestamp=us.venue.now.wall_ns - 6 * SECOND)
    us.negotiate()
    us.establish(WRONG_KEY)
    us.gets(has(502, ErrorCodes=0), has(502, ErrorCodes=3), has(501, UUID=1), has(505, ErrorCodes=0))
    assert not us.connection.is_open


def test_the_fifth_bad_logon_in_a_minute_closes_the_firms_ports(start):
    venue = start()
    us, two = venue.us, venue.two.log_on()
    for pause_s in (58, 1, 1, 1, 0):  # the first has left the window when the fifth comes
        us.negotiate(WRONG_KEY)
        venue.wait(pause_s)
    us.negotiate()
    us.gets(*[502] * 5, 501)
    assert 507 not in [message.template for message in two.take()]
    us.establish(WRONG_KEY)
    us.gets(505)
    two.gets(has(507, Reason="ports closed after 5 bad logons in 60 s"))
    venue.wait(600)
    us.uuid += 1
    us.negotiate()
    us.gets(has(502, Reason="ports closed after 5 bad logons in 60 s"))


def test_good_logons_are_not_counted(us):
    for _ in range(6):
        us.drop()
        us.connect()
        us.establish()
        us.gets(504)


def test_a_gap_is_not_applied_and_a_retransmission_has_its_limit(us):
    us.seq += 2
    name = us.order(CRUDE, BUY, 1, "1")
    us.gets(has(513, FromSeqNo=2, MsgCount=2), has(522, SeqNum=2, PossRetransFlag=0))
    us.say(508, FromSeqNo=1, MsgCount=2501)
    us.say(508, FromSeqNo=2, MsgCount=1)
    us.gets(has(510, ErrorCodes=4), has(509, MsgCount=1), has(522, ClOrdID=name, PossRetransFlag=1))


def test_a_drop_cancels_day_orders_and_a_terminate_does_not(us):
    name = us.order(CRUDE, BUY, 1, "1")
    us.say(507, ErrorCodes=0)
    us.connect()
    us.establish()
    us.gets(522, 507, has(504, NextSeqNo=3))
    us.drop()
    us.connect()
    us.establish()
    us.say(508, FromSeqNo=3, MsgCount=1)
    us.gets(has(504, NextSeqNo=4), 509, has(534, ClOrdID=name, ExecRestatementReason=100))


def test_pending_reports(start):
    us = start(pending_percent=100).us.log_on()
    name = us.order(CRUDE, BUY, 1, "1")
    us.replace(name, CRUDE, BUY, 2, "1")
    us.cancel(name, CRUDE, BUY)
    us.gets(522, has(565, OrderQty=1), has(531, OrderQty=2), has(564, LeavesQty=2), 534)


def test_refusals(start):
    us = start(order_refusal_percent=100, rfq_refusal_percent=100).us.log_on()
    us.order(CRUDE, BUY, 1, "1")
    us.cross(CORN_CALL, 1, "1", 20)
    us.rfq(CORN_CALL)
    us.gets(*[has(523, Text="Refused by a simulated fault")] * 3, has(546, QuoteStatus=5))


def test_answers_that_are_delayed_doubled_and_repeated(start):
    us = start(max_delay_ns=SECOND, doubled_percent=100, repeat_percent=100).us.log_on()
    us.venue.wait(1)
    us.take()
    us.order(CRUDE, BUY, 1, "1")
    us.gets()
    us.venue.wait(1)
    us.gets(*[has(522, SeqNum=seq, PossRetransFlag=flag) for seq, flag in ((3, 0), (4, 0), (3, 1))])


def test_refused_logons_cuts_and_a_lost_uuid(start):
    us = start(refused_logons=1, mean_uptime_ns=2 * SECOND, lose_numbers_ns=10 * SECOND).us
    us.negotiate()
    us.gets(502)
    us.log_on()
    us.venue.wait(3)
    assert not us.connection.is_open
    us.venue.wait(8)
    us.connect()
    us.establish()
    us.gets(has(507, ErrorCodes=2))

"""One day at the simulator, in each kind of recording, gives the same findings."""

import io

import pytest

from gateway.clock import SECOND, Instant
from gateway.dialects.dialect import DIALECTS
from gateway.fix.wire.timestamps import parse_timestamp
from gateway.ilink3.session.settings import ILinkSettings
from gateway.inputs.reference import load_reference
from gateway.replay.export.audit_trail import AuditTrail
from gateway.replay.read.journals import JournalMessage
from gateway.resources import CONFIG_DIR
from gateway.simulator.fix.acceptor import FixCounterparty
from gateway.simulator.ilink3.acceptor import ILinkCounterparty
from gateway.simulator.ilink3.capture import FILE_HEADER
from gateway.simulator.venue import Options, Venue
from tests.replay.support import Log, replayed
from tests.simulator.ilink3.clients import KEY, BinaryClient
from tests.simulator.virtual_venue import Client, VirtualVenue
from tests.support.binary_rig import frame

INSTRUMENTS = CONFIG_DIR / "ilink3" / "instruments.csv"
CRUDE_CALL, CORN_CALL, INDEX_CALL, CRUDE = "LOZ7 C7500", "OZCZ7 C0450", "ESZ7 C6000", "CLZ7"
IDS = {CRUDE_CALL: 1001, CORN_CALL: 1002, INDEX_CALL: 1003, CRUDE: 1004}
BUY, SELL, R_CROSS = 1, 2, 20

# The second, who acts, and what they do. "them" is another firm, which no recording shows.
DAY = [
    (1, "us", "order", "EARLY", CRUDE, BUY, "60", "HOUSE"),
    (100, "us", "rfq", 11, CRUDE_CALL),
    (120, "us", "cross", 1, CRUDE_CALL),
    (200, "us", "rfq", 12, CRUDE_CALL),
    (205, "us", "cross", 2, CRUDE_CALL),
    (300, "us", "cross", 3, CRUDE_CALL),
    (400, "us", "cross", 4, INDEX_CALL),  # a C-Cross needs no RFQ
    (500, "us", "cross", 5, CORN_CALL, R_CROSS),  # a C-Cross would have been lawful
    (600, "us", "rfq", 13, CRUDE_CALL),
    (640, "us", "cross", 6, CRUDE_CALL),
    # Two of the firm's orders trade with each other.
    (700, "us", "order", "A1", CRUDE_CALL, BUY, "2", "FUND-A"),
    (700.4, "us", "order", "A2", CRUDE_CALL, SELL, "2", "FUND-B"),
    # They could have, but another firm's order was ahead.
    (800, "them", "order", "T1", CRUDE, BUY, "70", "THEIRS"),
    (801, "us", "order", "B1", CRUDE, BUY, "70", "FUND-A"),
    (802, "us", "order", "B2", CRUDE, SELL, "70", "FUND-A"),
    (803, "us", "cancel", "B1", CRUDE, BUY),
    # An order is moved onto a young one.
    (900, "us", "order", "C1", CRUDE, SELL, "72", "FUND-A"),
    (930, "us", "order", "C2", CRUDE, BUY, "71", "FUND-B"),
    (931, "us", "replace", "C1", CRUDE, SELL, "71", "FUND-A"),
    # Lawful: the first has rested long enough, or is gone.
    (1000, "us", "order", "D1", CRUDE, BUY, "73", "FUND-A"),
    (1010, "us", "order", "D2", CRUDE, SELL, "73", "FUND-B"),
    (1100, "us", "order", "E1", CRUDE, BUY, "74", "FUND-A"),
    (1101, "us", "cancel", "E1", CRUDE, BUY),
    (1102, "us", "order", "E2", CRUDE, SELL, "74", "FUND-B"),
]
CROSSES = {
    "1": ("compliant", None),
    "2": ("violation", "TOO_EARLY"),
    "3": ("violation", "NO_RFQ"),
    "4": ("compliant", None),
    "5": ("violation", "NO_RFQ"),
    "6": ("violation", "RFQ_EXPIRED"),
}
# The second, the instrument, whether they traded, and whether their accounts differ.
PAIRS = {(700, CRUDE_CALL, True, True), (802, CRUDE, False, False), (931, CRUDE, True, True)}
START = Instant(SECOND, parse_timestamp(b"20261208-15:00:00"))


class FixDesk:
    def __init__(self, venue, name):
        self.client = Client(venue, "fix44", name)
        self.client.log_on()

    def rfq(self, rfq_id, symbol):
        self.client.rfq(rfq_id, symbol)

    def cross(self, cross_id, symbol, cross_type=3):
        self.client.cross(cross_id, symbol, 10, "1.5", cross_type, remainder=3)

    def order(self, name, symbol, side, price, account):
        self.client.order(name, side, 10, price, symbol, f"1={account}")

    def replace(self, name, symbol, side, price, account):
        self.client.send(f"35=G|11={name}R|41={name}|1={account}|55={symbol}|54={side}|38=10|40=2|44={price}")

    def cancel(self, name, symbol, side):
        self.client.send(f"35=F|11={name}X|41={name}|55={symbol}|54={side}")


class BinaryDesk(BinaryClient):
    """It keeps an audit trail, and sends party details on demand."""

    def __init__(self, venue):
        super().__init__(venue, "ABC")
        self.trail = AuditTrail(trail := io.BytesIO())
        self.saved, venue.oracle = trail.getvalue, lambda raw: self._keep("received", raw)
        self.negotiate()
        self.establish()

    def write(self, data):
        self._keep("sent", data)
        super().write(data)

    def rfq(self, rfq_id, symbol):
        super().rfq(IDS[symbol], QuoteReqID=rfq_id)

    def cross(self, cross_id, symbol, cross_type=None):
        super().cross(IDS[symbol], 10, "1.5", cross_type, CrossID=cross_id)

    def order(self, name, symbol, side, price, account):
        self.party_details(0, account)
        super().order(IDS[symbol], side, 10, price, ClOrdID=name, PartyDetailsListReqID=0)

    def replace(self, name, symbol, side, price, account):
        self.party_details(0, account)
        super().replace(
            f"{name}R", IDS[symbol], side, 10, price, OrderID=self._id_of(name), PartyDetailsListReqID=0
        )

    def cancel(self, name, symbol, side):
        super().cancel(f"{name}X", IDS[symbol], side, OrderID=self._id_of(name))

    def _id_of(self, name):
        return next(
            it.get("OrderID") for it in self.inbox if it.template == 522 and it.get("ClOrdID") == name
        )

    def _keep(self, kind, raw):
        self.trail.add(JournalMessage("desk/exchange", kind, raw), is_wanted=True)


class Day(VirtualVenue):
    def __init__(self, counterparty, desk):
        self.now, self.log, self.capture = START, io.BytesIO(), io.BytesIO()
        counterparties = [counterparty, FixCounterparty("them", DIALECTS["fix44"], "EXCH", "THEM")]
        options = Options(log=self.log.write, capture=self.capture.write)
        self.engine = Venue(
            load_reference(None, instruments=[INSTRUMENTS]), counterparties, START, options
        ).engine
        self.us, self.them = desk(self), FixDesk(self, "THEM")
        for second, who, action, *arguments in DAY:
            while (left := second - (self.now.mono_ns - START.mono_ns) / SECOND) > 0:
                self.wait(min(left, 30))
                if isinstance(self.us, BinaryDesk):
                    self.us.write(frame(506, UUID=self.us.uuid, NextSeqNo=self.us.seq))
            getattr(getattr(self, who), action)(*arguments)
        self.wait(10)


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    fix = Day(FixCounterparty("us", DIALECTS["fix44"], "EXCH", "US"), lambda venue: FixDesk(venue, "US"))
    binary = Day(ILinkCounterparty(ILinkSettings("us", "ABC", "001", "KEY", KEY)), BinaryDesk)
    lines = [line for line in fix.log.getvalue().splitlines() if b"=THEM\x01" not in line]
    reports = [line[line.index(b"8=FIX") :] for line in lines if b"\x0135=8\x01" in line]
    drop_copy = Log("20261208-15:00:00", firm="BACKOFFICE")
    for report in reports:
        drop_copy.copy(report)
    contents = {
        "FIX log": b"\n".join(lines),
        "capture": FILE_HEADER + binary.capture.getvalue(),
        "audit trail": binary.us.saved(),
        "drop copy": drop_copy.text(),
        "reports alone": b"\n".join(line for line in lines if b"\x0149=EXCH\x01" in line),
    }
    folder = tmp_path_factory.mktemp("day")
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return folder


def findings(*paths):
    decisions = replayed(*paths, "--instruments", INSTRUMENTS).decisions
    crosses = [
        (it["cross_id"], (it["verdict"], it["reason"])) for it in decisions if it["verdict"] != "alert"
    ]
    pairs = [
        (second_of(it["time"]), it["instrument"], it["traded"], it["accounts_differ"])
        for it in decisions
        if it["verdict"] == "alert"
    ]
    return sorted(crosses), sorted(pairs)


def second_of(time):
    return int(time[14:16]) * 60 + int(time[17:19])


NO_RFQS = dict.fromkeys("12356", ("undetermined", "NO_RFQ"))
UNKNOWABLE = {
    "FIX log": {},
    "capture": {},
    "audit trail": {"5": ("undetermined", "NO_RFQ")},  # it has no CrossType
    "drop copy": NO_RFQS,
    "reports alone": NO_RFQS,
}


@pytest.mark.parametrize("kind", UNKNOWABLE)
def test_each_recording_gives_the_same_findings_but_for_what_it_cannot_know(recordings, kind):
    assert findings(recordings / kind) == (sorted((CROSSES | UNKNOWABLE[kind]).items()), sorted(PAIRS))


def test_a_drop_copy_adds_nothing_to_the_log_of_the_same_day(recordings):
    assert findings(recordings / "drop copy", recordings / "FIX log") == findings(recordings / "FIX log")

"""A venue on a virtual clock with two binary sessions of one firm, and a FIX one on the same book."""

from gateway.dialects.dialect import DIALECTS
from gateway.ilink3.session.listener import ILinkListener
from gateway.ilink3.session.settings import ILinkSettings
from gateway.ilink3.wire import MAX_WRITE_BYTES, Framer, encode, encode_signed, parse
from gateway.inputs.config import load_config
from gateway.inputs.reference import load_reference
from gateway.resources import CONFIG_DIR
from gateway.simulator.faults import Faults
from gateway.simulator.fix.acceptor import FixCounterparty
from gateway.simulator.ilink3.acceptor import ILinkCounterparty
from gateway.simulator.traders.binary_trader import BinaryRequests
from gateway.simulator.venue import Options, Venue
from tests.simulator.virtual_venue import START, Client, VirtualVenue

CRUDE_CALL, CORN_CALL, SP_CALL, CRUDE = 1001, 1002, 1003, 1004  # the starter's instruments
KEY = bytes(range(32))


class BinaryVenue(VirtualVenue):
    def __init__(self, oracle, **faults):
        self.now, self.oracle = START, oracle
        config = load_config(CONFIG_DIR / "ilink3" / "crossgate.toml")
        counterparties = [
            *[ILinkCounterparty(ILinkSettings(it, it, "001", "KEY", KEY)) for it in ("US", "TWO")],
            FixCounterparty("them", DIALECTS["fix44"], "EXCH", "THEM"),
        ]
        reference = load_reference(config, edition="2026-02-23")
        self.engine = Venue(reference, counterparties, self.now, Options(faults=Faults(**faults))).engine
        self.us, self.two = BinaryClient(self, "US"), BinaryClient(self, "TWO")
        self.them = Client(self, "fix44", "THEM")


class BinaryClient(BinaryRequests):
    def __init__(self, venue, session_id):
        super().__init__(self.send, "001")
        self.venue, self.session_id = venue, session_id
        self.uuid, self.seq, self.inbox = 1, 1, []

    def log_on(self):
        self.negotiate()
        self.establish()
        self.register(7)
        self.venue.wait(0)
        self.take()
        return self

    def connect(self):
        engine, self.framer = self.venue.engine, Framer()
        self.connection = engine.accept(ILinkListener(engine), "test", self.venue.now)
        self.connection.handle = self

    def drop(self):
        self.venue.engine.lost(self.connection, "closed", self.venue.now)
        self.venue.deliver()

    def negotiate(self, key=KEY, **fields):
        self.connect()
        self._sign(500, key, fields)

    def establish(self, key=KEY):
        system = dict.fromkeys(("TradingSystemName", "TradingSystemVersion", "TradingSystemVendor"), "T")
        self._sign(503, key, system | {"NextSeqNo": self.seq, "KeepAliveInterval": 60_000})

    def say(self, template, **fields):
        self.write(
            encode(template, {"UUID": self.uuid, "RequestTimestamp": self.venue.now.wall_ns, **fields})
        )

    def send(self, frame):
        self.seq += 1
        self.write(parse(frame).restamped(self.seq - 1, self.venue.now.wall_ns))

    def write(self, data):
        self.venue.engine.receive(self.connection, data, self.venue.now)
        self.venue.deliver()

    def hear(self, data):
        self.framer.feed(data)
        while message := self.framer.next():
            assert len(message.raw) <= MAX_WRITE_BYTES
            self.venue.oracle(message.raw)
            self.inbox.append(message)

    def take(self):
        taken, self.inbox = self.inbox, []
        return taken

    def gets(self, *wanted):
        """Exactly these have arrived. Each is a template, or a template and some of its values."""
        taken, wanted = self.take(), [it if isinstance(it, tuple) else (it, {}) for it in wanted]
        texts = [it.get("Text") for it in taken if it.has("Text")]
        assert [it.template for it in taken] == [template for template, _ in wanted], texts
        for message, (_, meant) in zip(taken, wanted, strict=True):
            assert {name: message.get(name) for name in meant} == meant
            self.venue.oracle(message.raw, **meant)
        return taken

    def gets_521(self, words, **meant):
        (reject,) = self.gets((521, {"RefSeqNum": self.seq - 1, **meant}))
        assert words in reject.text("Text")

    def _sign(self, template, key, fields):
        self.venue.wait(0.001)
        names = {"AccessKeyID": "KEY", "Session": self.session_id, "Firm": "001", "UUID": self.uuid}
        self.write(
            encode_signed(template, {**names, "RequestTimestamp": self.venue.now.wall_ns, **fields}, key)
        )
        self.venue.wait(0)


def has(template, **values):
    return template, values

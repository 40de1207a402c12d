"""A venue on a virtual clock, and clients that show the wire. QuickFIX validates all that they receive."""

from gateway.clock import SECOND, Instant
from gateway.dialects.dialect import DIALECTS
from gateway.fix.session.listener import FixListener
from gateway.fix.wire.codec import frame
from gateway.fix.wire.framing import Framer
from gateway.fix.wire.timestamps import format_timestamp, parse_timestamp
from gateway.inputs.reference import load_reference
from gateway.simulator.fix.acceptor import FixCounterparty
from gateway.simulator.venue import Options, Venue
from tests.support.quickfix_dictionary import validate

START = Instant(SECOND, parse_timestamp(b"20210301-15:00:00"))
CORN, NOTE, CRUDE = "OZCH7 C0450", "OZNH7 C1120", "CLF27"  # R-Cross; C-Cross with 20% BPM; G- and A-Cross


class VirtualVenue:
    def __init__(self, dialect="fix44", other="fix44", edition=None, answers_rfqs=True, now=START, **options):
        self.now = now
        counterparties = [
            FixCounterparty("us", DIALECTS[dialect], "EXCH", "US", answers_rfqs=answers_rfqs),
            FixCounterparty("them", DIALECTS[other], "EXCH", "THEM"),
        ]
        self.engine = Venue(
            load_reference(None, edition=edition), counterparties, now, Options(**options)
        ).engine
        self.us, self.them = Client(self, dialect, "US"), Client(self, other, "THEM")

    def log_on(self):
        for client in (self.us, self.them):
            client.log_on()
        self.wait(0)
        for client in (self.us, self.them):
            client.take()
        return self

    def wait(self, seconds, nanoseconds=0):
        end_ns = self.now.mono_ns + round(seconds * SECOND) + nanoseconds
        while (wake_ns := self.engine.wake_ns) <= end_ns:
            self.now = self.now.after(max(0, wake_ns - self.now.mono_ns))
            self.engine.tick(self.now)
            self.deliver()
        self.now = self.now.after(end_ns - self.now.mono_ns)

    def deliver(self):
        for output in self.engine.collect(self.now):
            output.connection.handle.hear(output.data)


class Client:
    def __init__(self, venue, dialect, name):
        self.venue, self.dialect, self.name = venue, dialect, name
        self.seq = 1
        self.inbox = []

    def log_on(self, extra="", header=""):
        self.framer = Framer(1 << 20)
        self.connection = self.venue.engine.accept(FixListener(self.venue.engine), "test", self.venue.now)
        self.connection.handle = self
        self.send(f"35=A|{header}98=0|108=0|{'1137=9|' if self.dialect == 'fix50sp2' else ''}{extra}")

    def send(self, text):
        msg_type, _, rest = text.partition("|")
        stamp = format_timestamp(self.venue.now.wall_ns).decode()
        body = f"{msg_type}|34={self.seq}|49={self.name}|52={stamp}|56=EXCH|{rest}".rstrip("|") + "|"
        self.seq += 1
        raw = frame(DIALECTS[self.dialect].version.begin_string, body.replace("|", "\x01").encode())
        self.venue.engine.receive(self.connection, raw, self.venue.now)
        self.venue.deliver()

    def hear(self, data):
        self.framer.feed(data)
        while message := self.framer.next():
            validate(self.dialect, message.raw.decode())
            self.inbox.append(message.raw.decode().replace("\x01", "|"))

    def take(self):
        taken, self.inbox = self.inbox, []
        return taken

    def gets(self, *patterns):
        """Exactly these have arrived. Each has its pattern's fields, and `44=` means that it has no 44."""
        taken = self.take()
        assert len(taken) == len(patterns), "\n".join(taken)
        for text, pattern in zip(taken, patterns, strict=True):
            for field in pattern.split("|"):
                found = f"|{field}" not in text if field.endswith("=") else f"|{field}|" in text
                assert found, f"wanted {field} in {text}"
        return [dict(field.split("=", 1) for field in text.split("|")[:-1]) for text in taken]

    def naming(self, symbol):
        return f"55=XX|107={symbol}" if self.dialect == "ilink2" else f"55={symbol}"

    def order(self, name, side, quantity, price, symbol=CRUDE, extra=""):
        self.send(f"35=D|11={name}|{self.naming(symbol)}|54={side}|38={quantity}|40=2|44={price}|{extra}")

    def replace(self, name, old, side, quantity, price, symbol=CRUDE):
        self.send(f"35=G|11={name}|41={old}|{self.naming(symbol)}|54={side}|38={quantity}|40=2|44={price}")

    def rfq(self, name, symbol, extra=""):
        self.send(f"35=R|131={name}|146=1|{self.naming(symbol)}|{extra}")

    def cross(self, name, symbol, quantity, price, cross_type=3, remainder=0):
        sides = "|".join(
            f"54={side}|11={name}{letter}|38={quantity}|962={remainder}" for side, letter in ("1b", "2s")
        )
        self.send(
            f"35=s|548={name}|549={cross_type}|550=0|552=2|{sides}|{self.naming(symbol)}|40=2|44={price}"
        )

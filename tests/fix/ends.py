"""Engines on a virtual clock, with a test (`End.hear`) or each other (`Cable`) at the far end of the wire.

Messages are written as on the wire, with | for SOH, leaving out 8, 9, 49, 52, 56 and 10 unless they matter.
Framing is done and checked here with none of the code under test.
"""

from datetime import UTC, datetime

from gateway.clock import SECOND, Instant
from gateway.engine.engine import Engine
from gateway.engine.limits import Limits
from gateway.engine.store import MemoryStore
from gateway.fix.session.listener import FixListener
from gateway.fix.session.session import FixSession
from gateway.fix.session.settings import SessionSettings
from gateway.fix.wire.versions import FIX44, FIXT11


def unix_ns(text):
    return int(datetime.fromisoformat(text).timestamp()) * SECOND


def wire(text):
    return text.replace("|", "\x01").encode("latin-1")


def framed(fields, begin_string="FIX.4.4"):
    body = wire(fields + "|")
    head = wire(f"8={begin_string}|9={len(body)}|")
    return head + body + wire(f"10={sum(head + body) % 256:03}|")


def unframed(data):
    """Each message's BeginString and the fields inside its frame, once its length and sum are found right."""
    while data:
        begin, length, rest = data.split(b"\x01", 2)
        text = rest[: int(length[2:]) - 1].decode("latin-1").replace("\x01", "|")
        raw = framed(text, begin[2:].decode())
        assert data.startswith(raw), data
        yield begin[2:].decode(), text
        data = data[len(raw) :]


class Clock:
    def __init__(self, start="2027-01-12T14:00:00Z"):
        self.now = Instant(1000 * SECOND, unix_ns(start))

    def stamp(self, shift_s=0):
        moment = datetime.fromtimestamp(self.now.wall_ns // SECOND + shift_s, UTC)
        return moment.strftime("%Y%m%d-%H:%M:%S") + f".{self.now.wall_ns % SECOND // 10**6:03}"

    def set_wall(self, text):
        self.now = Instant(self.now.mono_ns, unix_ns(text))

    def run(self, seconds, ends, after_tick=lambda: None):
        """Wake each engine exactly when it asks, as a shell would."""
        until_ns = self.now.mono_ns + round(seconds * SECOND)
        for _ in range(100_000):
            wake_ns = min(end.engine.wake_ns for end in ends)
            self.now = self.now.after(max(0, min(wake_ns, until_ns) - self.now.mono_ns))
            if wake_ns > until_ns:
                return
            for end in ends:
                end.tick()
            after_tick()
        raise AssertionError("the timer spins")


class Recorder:
    """An application that keeps what it is told."""

    def __init__(self):
        self.messages = []
        self.calls = []
        self.undelivered = []
        self.asked_about = []
        self.withheld = set()  # numbers that it will not have resent

    @property
    def ids(self):
        return [message.text(11) for message in self.messages]

    def on_logon(self, now):
        self.calls.append("logon")

    def on_logout(self, reason, now):
        self.calls.append(f"logout: {reason}")

    def on_message(self, message, now):
        self.messages.append(message)

    def on_reset(self, undelivered, now):
        self.calls.append("reset")
        self.undelivered += undelivered

    def may_resend(self, sent, message, now):
        self.asked_about.append(sent.seq)
        return sent.seq not in self.withheld


class End:
    """One session of an engine. `beside` puts it in another End's engine."""

    def __init__(self, role="acceptor", version=FIX44, *, us="GW", them="PEER", beside=None, **settings):
        self.clock = settings.pop("clock", None) or (beside.clock if beside else Clock())
        self.store = settings.pop("store", None) or MemoryStore()
        self.app = settings.pop("app", None) or Recorder()
        self.us, self.them, self.begin_string = us, them, version.begin_string.decode()
        self.is_initiator = role == "initiator"
        self.appl_ver = "|1137=9" if version is FIXT11 else ""
        self.events = beside.events if beside else []
        limits = settings.setdefault("limits", Limits())
        self.engine = beside.engine if beside else Engine(self.store, limits, self._note)
        settings.setdefault("default_appl_ver_id", b"9" if version is FIXT11 else None)
        self.session = FixSession(
            SessionSettings(them, version, us.encode(), them.encode(), self.is_initiator, **settings),
            self.engine,
            self.app,
        )
        self.connection = None

    def _note(self, name, event, detail):
        self.events.append(f"{event}: {detail}")

    @property
    def numbers(self):
        """Next in, next out."""
        return self.session.numbers.next_in, self.session.numbers.next_out

    @property
    def is_closed(self):
        return self.connection.handle.is_closed

    def open(self):
        """A connection to the engine, which this End does not take as its own."""
        now = self.clock.now
        if self.is_initiator:
            connection = self.engine.dialled(self.session, "exchange", now)
        else:
            connection = self.engine.accept(FixListener(self.engine), "trader", now)
        connection.handle = Socket()
        self.transmit()
        return connection

    def connect(self):
        self.connection = self.open()
        return self

    def drop(self):
        self.engine.lost(self.connection, "the line dropped", self.clock.now)
        self.transmit()

    def logon(self, seq=1, extra="", heartbeat_s=30):
        """A Logon, as either side would write it."""
        return f"35=A|34={seq}|98=0|108={heartbeat_s}{extra}{self.appl_ver}"

    def log_on(self, seq=1, extra=""):
        self.connect().hear(self.logon(seq, extra))
        assert self.said()[0].startswith("35=A|")
        assert self.session.is_up
        return self

    def compose(self, text, begin_string=None):
        """The peer's message, with whichever of 49, 52 and 56 it lacks. NOW is the time."""
        msg_type, *rest = text.replace("NOW", self.clock.stamp()).split("|")
        usual = {"49": self.them, "52": self.clock.stamp(), "56": self.us}
        header = [f"{tag}={value}" for tag, value in usual.items() if f"|{tag}=" not in text]
        return framed("|".join([msg_type, *header, *rest]), begin_string or self.begin_string)

    def hear(self, *texts):
        """The peer's messages, in one read."""
        self.feed(b"".join(self.compose(text) for text in texts))

    def feed(self, data, connection=None):
        self.engine.receive(connection or self.connection, data, self.clock.now)
        self.transmit()

    def send(self, *texts, **options):
        for text in texts:
            msg_type, _, payload = wire(text + "|").partition(b"\x01")
            self.session.send(msg_type[3:], payload, self.clock.now, **options)
        self.transmit()

    def said(self):
        """What has been written since the last look. Any OrigSendingTime shows as 122=*."""
        texts = []
        for begin_string, text in unframed(self.connection.handle.take()):
            msg_type, seq, sender, stamp, target, *rest = text.split("|")
            assert (begin_string, sender, target) == (self.begin_string, f"49={self.us}", f"56={self.them}")
            assert stamp <= f"52={self.clock.stamp()}"
            texts.append("|".join([msg_type, seq, *["122=*" if f[:4] == "122=" else f for f in rest]]))
        return texts

    def wait(self, seconds):
        self.clock.run(seconds, [self])

    def tick(self):
        self.engine.tick(self.clock.now)
        self.transmit()

    def transmit(self):
        for output in self.engine.collect(self.clock.now):
            output.connection.handle.write(output)


class Socket:
    def __init__(self):
        self.data = b""
        self.is_closed = False
        self.deadline_ns = None  # of the last write

    def write(self, output):
        assert not self.is_closed
        self.data += output.data
        self.is_closed, self.deadline_ns = output.close, output.deadline_ns

    def take(self):
        data, self.data = self.data, b""
        return data


class Cable:
    """An initiator and an acceptor, joined in memory. `log` has the start of each message that crossed."""

    def __init__(self, version=FIX44, **settings):
        self.clock = settings.pop("clock", None) or Clock()
        self.initiator = End("initiator", version, us="I", them="A", clock=self.clock, **settings)
        self.acceptor = End("acceptor", version, us="A", them="I", clock=self.clock, **settings)
        self.ends = [self.initiator, self.acceptor]
        self.log = []

    def connect(self):
        self.acceptor.connect()
        self.initiator.connect()
        self.wait(0)
        return self

    def cut(self):
        """What is on its way is lost."""
        for end in self.ends:
            end.drop()
            end.connection.handle.take()

    def carry(self, source, target):
        data = source.connection.handle.take()
        self.log += [f"{source.us}:" + "|".join(text.split("|")[:2]) for _, text in unframed(data)]
        if data:
            target.feed(data)
        return bool(data)

    def settle(self):
        for _ in range(1000):
            if not self.carry(*self.ends) | self.carry(*reversed(self.ends)):
                return
        raise AssertionError(f"the ends never fall quiet: {self.log[-8:]}")

    def wait(self, seconds):
        self.settle()
        self.clock.run(seconds, self.ends, self.settle)

"""Two ends of an iLink 3 session, joined in memory on a virtual clock."""

import random
from dataclasses import replace

from gateway.clock import MILLISECOND, SECOND, Instant
from gateway.engine.engine import Engine
from gateway.engine.store import MemoryStore
from gateway.ilink3.session.acceptor import Acceptor
from gateway.ilink3.session.initiator import Initiator
from gateway.ilink3.session.listener import ILinkListener
from gateway.ilink3.session.settings import ILinkSettings
from gateway.ilink3.wire import encode, parse
from gateway.journal import Journal
from tests.ilink3.samples import random_values

WEDNESDAY_NS = 1_798_038_000 * SECOND  # 2026-12-23 15:00 UTC
KEY, KEY_ID = b"a key of thirty-two bytes, truly", "TRADERKEY00000000001"
SETTINGS = ILinkSettings("desk", "ABC", "001", KEY_ID, KEY)
_VALUES = {template: random_values(random.Random(template), template) for template in (514, 521, 522)}


def order(name):
    return encode(514, _VALUES[514] | {"ClOrdID": str(name)})


def report(name):
    return encode(522, _VALUES[522] | {"ClOrdID": str(name)})


def business_reject(ref_seq_num):
    return encode(521, _VALUES[521] | {"RefSeqNum": ref_seq_num})


def name_of(message):
    return message.text("ClOrdID") if message.has("ClOrdID") else message.template


def names(count, first=0):
    return [str(it) for it in range(first, first + count)]


class End:
    """An engine with one session, and its application. With a folder, it has a journal and can restart."""

    def __init__(self, role, settings, folder, now):
        self.role, self.settings, self.folder = role, settings, folder
        self.messages, self.not_applied, self.missing, self.mismatches = [], [], [], []
        self.logouts, self.new_uuids, self.notices, self.written = [], [], [], []
        self.store = self.connection = None
        self.start(now)

    def start(self, now):
        self.stop()
        self.store = Journal(self.folder, now, routes={}, clock_id="boot") if self.folder else MemoryStore()
        self.engine = Engine(self.store, self.settings.limits, lambda *notice: self.notices.append(notice))
        self.session = self.role(self.engine.group, self.settings, self)

    def stop(self):
        if self.folder and self.store:
            self.store.close()

    @property
    def got(self):
        return [name_of(message) for message in self.messages]

    def wrote(self, template):
        return [message for message in self.written if message.template == template]

    def on_logon(self, now):
        pass

    def on_logout(self, reason, is_graceful, now):
        self.logouts.append((reason, is_graceful))

    def on_message(self, message, now):
        self.messages.append(message)

    def on_new_uuid(self, is_scheduled, now):
        self.new_uuids.append(is_scheduled)

    def on_not_applied(self, messages, now):
        self.not_applied += [name_of(parse(sent.raw)) for sent in messages]

    def on_reports_missing(self, first, last, reason, now):
        self.missing.append((first, last, reason))

    def on_mismatch(self, reason, now):
        self.mismatches.append(reason)


class Pair:
    """`client` dials `server`. `tamper(frame)` may return other bytes to deliver, or b"" to lose it."""

    def __init__(self, folder=None, client=None, **server):
        self.now = Instant(SECOND, WEDNESDAY_NS)
        self.client = End(
            Initiator, replace(SETTINGS, **client or {}), folder and folder / "client", self.now
        )
        self.server = End(Acceptor, replace(SETTINGS, **server), folder and folder / "server", self.now)
        self.tamper = lambda frame: frame
        self.in_flight = {self.client: [], self.server: []}  # by receiver; None is the close

    def dial(self):
        self.now = self.now.after(MILLISECOND)
        server = self.server.engine
        self.server.connection = server.accept(ILinkListener(server), "127.0.0.1", self.now)
        self.client.connection = self.client.engine.dialled(self.client.session, "127.0.0.1", self.now)
        return self

    def connect(self):
        return self.dial().settle()

    def drop(self):
        """What was written and not yet read is lost."""
        for end in (self.client, self.server):
            if end.connection is not None:
                end.engine.lost(end.connection, "dropped", self.now)
            end.connection = None
        self._collect()
        self.in_flight = {self.client: [], self.server: []}
        return self

    def restart(self, end):
        """As after SIGKILL."""
        end.connection = None
        end.start(self.now)
        return self.drop()

    def feed(self, end, data):
        end.engine.receive(end.connection, data, self.now)

    def step(self, most=None):
        """Each end reads what is on its way to it, or only its first frames. False if there was nothing."""
        self._collect()
        is_busy = False
        for end, frames in self.in_flight.items():
            taken, frames[:most] = frames[:most], []
            for frame in taken:
                if frame is None:
                    end.engine.lost(end.connection, "closed", self.now)
                else:
                    self.feed(end, self.tamper(frame))
            is_busy |= bool(taken) or end.engine.wake_ns <= self.now.mono_ns
            end.engine.tick(self.now)
        self._collect()
        return is_busy

    def settle(self):
        for _ in range(10_000):
            if not self.step():
                return self
        raise AssertionError("the two ends never fall silent")

    def wait(self, seconds):
        end_ns = self.now.mono_ns + int(seconds * SECOND)
        while self.settle().now.mono_ns < end_ns:
            wake_ns = min(end_ns, self.client.engine.wake_ns, self.server.engine.wake_ns)
            self.now = self.now.after(wake_ns - self.now.mono_ns)
        return self

    def orders(self, *ids):
        return [self.client.session.send(order(it), self.now) for it in ids]

    def reports(self, *ids):
        return [self.server.session.send(report(it), self.now) for it in ids]

    def _collect(self):
        for sender, receiver in ((self.client, self.server), (self.server, self.client)):
            for output in sender.engine.collect(self.now):
                if output.connection is sender.connection:
                    frames = whole_frames(output.data)
                    sender.written += [parse(frame, True) for frame in frames]
                    self.in_flight[receiver] += frames + [None] * output.close


def whole_frames(data):
    frames, at = [], 0
    while at < len(data):
        length = int.from_bytes(data[at : at + 2], "little")
        assert 12 <= length <= min(1420, len(data) - at)
        frames.append(data[at : at + length])
        at += length
    return frames


def losing(*templates):
    return lambda frame: b"" if parse(frame, True).template in templates else frame

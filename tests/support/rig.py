"""A real Gateway and journal on a virtual clock, between scripted peers that speak pipe-delimited FIX."""

import json
from datetime import datetime
from functools import cache

from gateway.clock import SECOND, Instant, read_clock
from gateway.dialects.dialect import DIALECTS
from gateway.fix.session.listener import FixListener
from gateway.fix.wire.codec import frame
from gateway.fix.wire.framing import split_messages
from gateway.fix.wire.timestamps import format_timestamp
from gateway.guard.decision import Decision
from gateway.inputs.config import load_config
from gateway.inputs.instruments.load import load_instruments
from gateway.inputs.rules.consent import load_consent
from gateway.inputs.rules.rulebook import load_rulebook
from gateway.proxy.gateway import Gateway, open_journal
from gateway.rulebook.reference import Reference

CORN_OPTION = "OZCH7 C0450"  # R-Cross after 5 s, which `cross` asks for; by default a C-Cross
CRUDE_OPTION = "LOF7 C7000"  # R-Cross after 15 s
INDEX_OPTION = "ESH7 C6000"  # C-Cross
CRUDE = "CLF7"  # G-Cross; under WITH_A_CROSS, also A-Cross after 5 s
INDEX = "ESH7"  # G-Cross
WITH_A_CROSS = "2020-04-06"  # the last edition that has the protocol

_SESSION_TYPES = {"0", "1", "2", "4", "5", "A"}
_ROUTE_KEYS = ("on_trader_disconnect", "on_exchange_disconnect")
_rulebook = cache(load_rulebook)


def ns(seconds):
    return round(seconds * SECOND)


def rfq(rfq_id="Q1", symbol=CORN_OPTION, extra=""):
    return f"35=R|131={rfq_id}|146=1|55={symbol}|{extra}"


def cross(cross_id="X1", symbol=CORN_OPTION, extra="", initiator=0, cross_type=None):
    cross_type = cross_type or (20 if symbol == CORN_OPTION else 3)
    return (
        f"35=s|548={cross_id}|549={cross_type}|550={initiator}|552=2|54=1|11={cross_id}-B|1=BUYER|38=73"
        f"|54=2|11={cross_id}-S|1=SELLER|38=73|55={symbol}|60=20261221-16:00:00|40=2|44=41.875|{extra}"
    )


def worked(protocol, cross_id="X1", symbol=CRUDE, initiator=1):
    return cross(cross_id, symbol, f"20539={protocol}", initiator)


def order(order_id="O1", symbol=CRUDE, side=1, price="70.5", extra="", account="OTHER"):
    terms = f"55={symbol}|54={side}|60=20261221-16:00:00|38=73|40=2|44={price}"
    return f"35=D|11={order_id}|1={account}|{terms}|{extra}"


def linked(protocol, role, link="L1", symbol=CRUDE, side=None, time_in_force=None):
    time_in_force = time_in_force or ("3" if (protocol, role) == ("A", 2) else "0")
    extra = f"59={time_in_force}|20539={protocol}|20540={link}|20541={role}"
    return order(f"{link}-{role}", symbol, side or role, extra=extra, account=("BUYER", "SELLER")[role - 1])


def cancel(order_id, cancel_id="K1"):
    return f"35=F|41={order_id}|11={cancel_id}|55={CRUDE}|54=1|60=20261221-16:00:00"


def replace(order_id, new_id, price="70.6", extra=""):
    return order(new_id, price=price, extra=f"41={order_id}|{extra}").replace("35=D", "35=G")


def report(order_id, status="0", extra=""):
    return f"35=8|37=E-{order_id}|11={order_id}|17=E|150={status}|39={status}|55={CRUDE}|54=1|{extra}"


def holds_of(guard, now=None):
    return [hold for route in guard.routes for hold in guard.holds(route, now or read_clock())]


class Heard(dict):
    """A message by tag; of a repeated tag, the first."""

    def __init__(self, raw, at_ns, write):
        self.raw, self.at_ns, self.write = raw, at_ns, write
        self.text = raw.decode("latin-1").replace("\x01", "|")
        pairs = [field.partition("=") for field in self.text.split("|")]
        self.fields = [(int(tag), value) for tag, _, value in pairs if tag.isdigit()]
        super().__init__(reversed(self.fields))

    def pick(self, *tags):
        return tuple(self.get(tag) for tag in tags)

    @property
    def reason(self):
        return self[58].partition(":")[0]


class Peer:
    def __init__(self, rig, route, side):
        self.rig, self.route, self.side = rig, route, side
        self.name = f"{side[0].upper()}-{route.name}"
        self.next_out = 1
        self.connection = None
        self.heard = []
        self.history = []

    @property
    def session(self):
        return self.rig.gateway.sessions[f"{self.route.name}/{self.side}"]

    def log_on(self, extra=""):
        rig = self.rig
        if self.side == "trader":
            self.connection = rig.gateway.engine.accept(FixListener(rig.gateway.engine), "127.0.0.1", rig.now)
        else:
            self.connection = rig.gateway.engine.dialled(self.session, "127.0.0.1", rig.now)
        self.connection.handle = self
        version = "1137=9|" if self.route.dialect == "fix50sp2" else ""
        self.send(f"35=A|98=0|108=3600|{version}{extra}")

    def drop(self):
        self.rig.gateway.engine.lost(self.connection, "dropped", self.rig.now)
        self.rig.flush()

    def compose(self, text):
        msg_type, _, rest = text.partition("|")
        stamp = format_timestamp(self.rig.now.wall_ns).decode()
        header = f"{msg_type}|34={self.next_out}|49={self.name}|52={stamp}|56=GW|"
        self.next_out += 1
        body = (header + rest.replace("<NOW>", stamp)).rstrip("|") + "|"
        begin_string = DIALECTS[self.route.dialect].version.begin_string
        return frame(begin_string, body.replace("|", "\x01").encode("latin-1"))

    def send(self, *texts):
        """In one read. Returns the last one's number."""
        self.rig.gateway.engine.receive(self.connection, b"".join(map(self.compose, texts)), self.rig.now)
        self.rig.flush()
        return self.next_out - 1

    def hear(self, output):
        for raw in split_messages(output.data):
            heard = Heard(raw, self.rig.now.mono_ns - self.rig.began_ns, self.rig.writes)
            self.heard.append(heard)
            self.history.append(heard)

    def take(self, session_level=False):
        heard, self.heard = self.heard, []
        return [message for message in heard if session_level or message[35] not in _SESSION_TYPES]

    def one(self):
        (message,) = self.take()
        return message


class Rig:
    """`routes` maps a name to its settings: firm, dialect, rfq_ack, reset_on_logon and any of [rules]."""

    def __init__(self, folder, at="2026-12-21 16:00:00Z", routes=None, limits=None, files=None, **settings):
        self.folder = folder
        for name, text in (files or {}).items():
            (folder / name).write_text(text)
        (folder / "crossgate.toml").write_text(
            self.config_text(routes or {"desk": {}}, limits or {}, settings)
        )
        self.config = load_config(folder / "crossgate.toml")
        self.now = Instant(1_000 * SECOND, int(datetime.fromisoformat(at).timestamp()) * SECOND)
        self.began_ns = self.now.mono_ns
        self.decisions, self.notices, self.writes = [], [], 0
        self.traders = {route.name: self.peer(route, "trader") for route in self.config.routes}
        self.exchanges = {route.name: self.peer(route, "exchange") for route in self.config.routes}
        self.trader, self.exchange = next(iter(self.traders.values())), next(iter(self.exchanges.values()))
        self.gateway = None
        self.restart()

    def config_text(self, routes, limits, settings):
        return _config(routes, limits, settings)

    def peer(self, route, side):
        return Peer(self, route, side)

    def reference(self):
        rules = self.config.rules
        rulebook = _rulebook(rules.files, rules.edition)
        consent = load_consent(rules.consent) if rules.consent else None
        return Reference(rulebook, load_instruments(self.config.instruments, rulebook), consent)

    def restart(self, clock_id="boot", log_on=True):
        """As after a crash."""
        self.close()
        journal = open_journal(self.config, self.now, clock_id)
        self.gateway = Gateway(self.config, self.reference(), journal, self.now)
        self.guard = self.gateway.guard
        self.flush()
        for peer in (*self.exchanges.values(), *self.traders.values()) if log_on else ():
            peer.log_on()
            peer.heard.clear()

    def close(self):
        if self.gateway is not None:
            self.gateway.journal.close()

    def flush(self):
        self.gateway.routes.carry_out(self.now)
        for output in self.gateway.engine.collect(self.now):
            self.writes += 1
            assert self.now.mono_ns <= output.deadline_ns
            if (peer := output.connection.handle) is not None:
                peer.hear(output)
        for item in self.gateway.take_news():
            (self.decisions if isinstance(item, Decision) else self.notices).append(item)

    def at(self, seconds, plus_ns=0):
        """Run every timer up to this long after the start."""
        until_ns = self.began_ns + ns(seconds) + plus_ns
        assert until_ns >= self.now.mono_ns
        engine = self.gateway.engine
        for _ in range(1_000_000):
            if engine.wake_ns > until_ns:
                break
            self.now = self.now.after(max(0, engine.wake_ns - self.now.mono_ns))
            engine.tick(self.now)
            self.flush()
        else:
            raise AssertionError("a timer spins")
        self.now = self.now.after(until_ns - self.now.mono_ns)
        return self

    def freeze_until(self, seconds):
        """Time passes and no timer runs."""
        self.now = self.now.after(self.began_ns + ns(seconds) - self.now.mono_ns)
        return self

    def quoted(self, rfq_id="Q1", symbol=CORN_OPTION, route=None):
        """An RFQ, acknowledged at once."""
        trader, exchange = (
            (self.traders[route], self.exchanges[route]) if route else (self.trader, self.exchange)
        )
        trader.send(rfq(rfq_id, symbol))
        exchange.send(f"35=b|131={rfq_id}|297=0")
        assert [message[35] for message in (exchange.one(), trader.one())] == ["R", "b"]
        return self

    @property
    def verdicts(self):
        return [f"{it.verdict} {it.reason}" if it.reason else str(it.verdict) for it in self.decisions]


def _config(routes, limits, settings):
    instruments = settings.pop("instruments", [])
    shared = {
        key: settings.pop(key)
        for key in ("dialect", "rfq_ack", "reset_on_logon", "refusals", *_ROUTE_KEYS)
        if key in settings
    }
    if "rule_files" in settings:
        settings["files"] = settings.pop("rule_files")
    text = toml_keys({"state_dir": "state", "instruments": instruments})
    text += f'[listen]\nfix = "127.0.0.1:0"\n[rules]\n{toml_keys(settings)}[limits]\n{toml_keys(limits)}'
    for name, given in routes.items():
        own = {"firm": "ACME", "dialect": "fix44", "rfq_ack": True, "reset_on_logon": False} | shared | given
        route = {"name": name, "firm": own.pop("firm"), "dialect": own.pop("dialect")}
        route |= {key: own.pop(key) for key in _ROUTE_KEYS if key in own}
        trader = {
            "target_comp_id": f"T-{name}",
            "refusals": own.pop("refusals", "business"),
            "reset_on_logon": own.pop("reset_on_logon"),
        }
        exchange = {"target_comp_id": f"E-{name}", "rfq_ack": own.pop("rfq_ack"), "heartbeat_s": 3600}
        text += f"[[route]]\n{toml_keys(route)}[route.rules]\n{toml_keys(own)}"
        text += f'[route.trader]\nsender_comp_id = "GW"\n{toml_keys(trader)}'
        text += f'[route.exchange]\nsender_comp_id = "GW"\nconnect = "127.0.0.1:9"\n{toml_keys(exchange)}'
    return text


def toml_keys(table):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())

"""A Rig whose route translates. Its exchange is a scripted peer, or the simulator on the same clock."""

import base64

from gateway.fix.session.listener import FixListener
from gateway.ilink3.session.listener import ILinkListener
from gateway.resources import CONFIG_DIR
from gateway.simulator.service import counterparties_of
from gateway.simulator.venue import Venue
from tests.support.binary_rig import KEY_ID, SECRET, BinaryPeer
from tests.support.rig import Peer, Rig, ns, toml_keys

CRUDE, CRUDE_MARCH, CORN_OPTION, INDEX_OPTION, CALENDAR = 2001, 2002, 2003, 2004, 2005
INSTRUMENTS = """symbol,product_group,kind,security_id,display_factor
CLF7,nymex-energy,future,2001,0.01
CLH7,nymex-energy,future,2002,0.01
OZCH7 C0450,cbot-agriculture,option,2003,1
ESH7 C6000,cme-equity,option,2004,0.01
CLF7-CLH7,nymex-energy,future,2005,0.01
CLM7,nymex-energy,future,2006,
ESH7 C6100,cme-equity,option,2007,0.01
"""
DEFAULTS = {"operator": "DESK1", "location": "US,IL"}


def exchange_table(session_id, exchange, defaults=DEFAULTS, accounts=None):
    """The exchange's part of a translating route. Its key is in the file `secret`."""
    account = {"session_id": session_id, "firm_id": "001", "access_key_id": KEY_ID}
    account |= {"system_name": "Crossgate", "system_version": "1", "system_vendor": "ACME"}
    return (
        f'[route.exchange]\ndialect = "ilink3"\n{toml_keys(exchange)}'
        f'[route.exchange.ilink]\nsecret_key = {{ file = "secret" }}\n{toml_keys(account)}'
        f"[route.exchange.defaults]\n{toml_keys(defaults)}"
        f"[route.exchange.defaults.accounts]\n{toml_keys(accounts or {})}"
    )


def files():
    return {"instruments.csv": INSTRUMENTS, "secret": base64.urlsafe_b64encode(SECRET).decode()}


def write_live_config(folder, port, exchange_port, dialects):
    """A route for each dialect, which is its name, its firm and its trader's CompID. The market is open."""
    for name, content in files().items():
        (folder / name).write_text(content)
    text = (
        f'state_dir = "state"\ninstruments = ["instruments.csv"]\n'
        f'listen = {{ fix = "127.0.0.1:{port}", http = "127.0.0.1:0" }}\n'
        f'rules.files = "{CONFIG_DIR / "always-open.toml"}"\n'
    )
    for number, dialect in enumerate(dialects):
        text += f'[[route]]\nname = "{dialect}"\nfirm = "{dialect}"\ndialect = "{dialect}"\n'
        text += f'trader = {{ sender_comp_id = "GW", target_comp_id = "{dialect}" }}\n'
        text += exchange_table(f"E0{number}", {"connect": f"127.0.0.1:{exchange_port}"})
    (folder / "crossgate.toml").write_text(text)
    return folder / "crossgate.toml"


class TranslatingRig(Rig):
    """With `translates=False`, the route is a FIX one that is otherwise the same."""

    def __init__(self, folder, translates=True, exchange=None, defaults=DEFAULTS, accounts=None, **settings):
        self.written = []  # every binary frame of the gateway's
        self._translation = translates and (exchange or {}, defaults, accounts)
        more = settings.pop("files", {})
        settings = {"instruments": ["instruments.csv"], "refusals": "order"} | settings
        super().__init__(folder, files=files() | more, **settings)

    def config_text(self, routes, limits, settings):
        rfq_ack = settings.get("rfq_ack", True)
        text = super().config_text(routes, limits, settings)
        if not self._translation:
            return text
        exchange, defaults, accounts = self._translation
        exchange = {"connect": "127.0.0.1:9", "heartbeat_s": 60, "rfq_ack": rfq_ack} | exchange
        return text.partition("[route.exchange]")[0] + exchange_table("E00", exchange, defaults, accounts)

    def peer(self, route, side):
        return (BinaryPeer if side == "exchange" else Peer)(self, route, side)

    def requests(self):
        """What the exchange has heard, without the party details."""
        return [it for it in self.exchange.take() if it.template != 518]

    def request(self):
        (request,) = self.requests()
        return request


class _Simulated:
    """The gateway's connection to the simulator."""

    def __init__(self, rig, route):
        self.rig, self.route = rig, route
        self.heard, self.unread = [], []

    def log_on(self):
        rig, venue = self.rig, self.rig.venue.engine
        listener = (ILinkListener if self.route.translates else FixListener)(venue)
        self.far_end = venue.accept(listener, "127.0.0.1", rig.now)
        session = rig.gateway.sessions[f"{self.route.name}/exchange"]
        self.connection = rig.gateway.engine.dialled(session, "127.0.0.1", rig.now)
        self.connection.handle = self
        rig.flush()

    def drop(self):
        self.unread.clear()
        self.rig.venue.engine.lost(self.far_end, "dropped", self.rig.now)
        self.rig.gateway.engine.lost(self.connection, "dropped", self.rig.now)
        self.rig.flush()

    def hear(self, output):
        self.unread.append(output.data)

    def exchange_once(self):
        """False if neither end had anything to say."""
        rig, (unread, self.unread) = self.rig, (self.unread, [])
        for data in unread:
            rig.venue.engine.receive(self.far_end, data, rig.now)
        answers = [it.data for it in rig.venue.engine.collect(rig.now) if it.connection is self.far_end]
        for data in answers:
            rig.gateway.engine.receive(self.connection, data, rig.now)
        return bool(unread or answers)


class SimulatedRig(TranslatingRig):
    def __init__(self, folder, options=None, **settings):
        self._options, self.venue = options, None
        super().__init__(folder, **settings)

    def peer(self, route, side):
        return _Simulated(self, route) if side == "exchange" else Peer(self, route, side)

    def restart(self, clock_id="boot", log_on=True):
        if self.venue is None:
            self.venue = Venue(self.reference(), counterparties_of(self.config), self.now, self._options)
        else:
            self.venue.engine.lost(self.exchange.far_end, "dropped", self.now)
        self.exchange.far_end, self.exchange.unread = None, []
        super().restart(clock_id, log_on=False)
        for peer in (self.exchange, self.trader) if log_on else ():
            peer.log_on()

    def flush(self):
        super().flush()
        while self.exchange.exchange_once():
            super().flush()

    def wait(self, seconds):
        until_ns, engines = self.now.mono_ns + ns(seconds), (self.gateway.engine, self.venue.engine)
        while (wake_ns := min(engine.wake_ns for engine in engines)) <= until_ns:
            self.now = self.now.after(max(0, wake_ns - self.now.mono_ns))
            for engine in engines:
                engine.tick(self.now)
            self.flush()
        self.now = self.now.after(until_ns - self.now.mono_ns)

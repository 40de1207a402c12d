"""A Rig whose routes are iLink 3, between scripted peers that number their own frames."""

import base64
from decimal import Decimal

from gateway.ilink3.session.listener import ILinkListener
from gateway.ilink3.wire import Framer, encode, encode_signed, parse
from gateway.ilink3.wire.layout import PRICE, TEXT
from gateway.ilink3.wire.schema import LAYOUTS
from tests.support.rig import Peer, Rig, toml_keys

CRUDE_OPTION, CORN_OPTION, INDEX_OPTION, CRUDE, CRUDE_PUT = 1001, 1002, 1003, 1004, 1005
INSTRUMENTS = """symbol,product_group,kind,security_id
LOZ7 C7500,nymex-energy,option,1001
OZCZ7 C0450,cbot-agriculture,option,1002
ESZ7 C6000,cme-equity,option,1003
CLZ7,nymex-energy,future,1004
LOZ7 P7000,nymex-energy,option,1005
"""
SECRET, KEY_ID = b"a key of thirty-two bytes, truly", "A-KEY-ID-OF-20-BYTES"

_WHO = {"SenderID": "OP1", "Location": "US,IL", "PartyDetailsListReqID": 7, "ManualOrderIndicator": 1}
_ROUTE_KEYS = ("on_trader_disconnect", "on_exchange_disconnect")


def frame(template, version=9, **values):
    """Required fields that are not given get a harmless value."""
    for field in LAYOUTS[version][template].block.fields:
        if field.name in _WHO:
            values.setdefault(field.name, _WHO[field.name])
        elif not field.optional and field.offset >= 0:
            blank = {TEXT: "", PRICE: "0"}.get(field.type.kind, 0)
            values.setdefault(field.name, next(iter(field.type.names), blank))
    return encode(template, values, version)


def rfq(rfq_id=1, security_id=CRUDE_OPTION, **more):
    return frame(543, QuoteReqID=rfq_id, NoRelatedSym=[{"SecurityID": security_id}], **more)


def rfq_ack(rfq_id=1, status=0):
    return frame(546, QuoteReqID=rfq_id, QuoteStatus=status)


def cross(cross_id=1, security_id=CRUDE_OPTION, cross_type=None, parties=(7, 8), sides=None, **more):
    """A 544, or with a CrossType a 566. Its ClOrdIDs are such as X1-B and X1-S."""
    terms = {"OrderQty": 73, "SideTimeInForce": 0}
    if sides is None:
        sides = [
            {"ClOrdID": f"X{cross_id}-{'BS'[side - 1]}", "Side": side, "PartyDetailsListReqID": party}
            for side, party in zip((1, 2), parties, strict=True)
        ]
    values = {
        "CrossID": cross_id,
        "SecurityID": security_id,
        "Price": "41.875",
        "OrderRequestID": 900 + cross_id,
    }
    values |= {"CrossType": cross_type} if cross_type else {}
    sides = [{"PartyDetailsListReqID": 7} | terms | side for side in sides]
    return frame(566 if cross_type else 544, NoSides=sides, **values | more)


def order(order_id="O1", security_id=CRUDE, side=1, price="70.5", template=514, **more):
    terms = {"OrdType": "2", "OrderQty": 5, "Price": Decimal(price), "OrderRequestID": 500}
    return frame(template, ClOrdID=order_id, SecurityID=security_id, Side=side, **terms | more)


def cancel(order_id, exchange_id=None, **more):
    return frame(516, ClOrdID=order_id, OrderID=exchange_id, OrderRequestID=600, **more)


def party_details(account):
    parties = [
        {"PartyDetailID": "001", "PartyDetailRole": 1},
        {"PartyDetailID": account, "PartyDetailRole": 24},
    ]
    return frame(518, PartyDetailsListReqID=0, NoPartyDetails=parties)


def report(order_id="O1", exchange_id=1, template=522, **more):
    return frame(template, ClOrdID=order_id, OrderID=exchange_id, **{"OrderRequestID": 500} | more)


def reason_of(message):
    return message.text("Text").partition(":")[0]


class BinaryPeer(Peer):
    def __init__(self, rig, route, side):
        super().__init__(rig, route, side)
        self.version = 9
        self.uuid = self.previous_uuid = self.previous_last = 0
        self.next_in = 1
        self.is_closed = False

    def log_on(self, new_uuid=False):
        rig = self.rig
        self.is_closed = False
        if self.side == "trader":
            self.connection = rig.gateway.engine.accept(
                ILinkListener(rig.gateway.engine), "127.0.0.1", rig.now
            )
            self.connection.handle = self
            self._log_on_as_trader(new_uuid)
        else:
            self.connection = rig.gateway.engine.dialled(self.session, "127.0.0.1", rig.now)
            self.connection.handle = self
            rig.flush()
            self._answer_logon()

    def _log_on_as_trader(self, new_uuid):
        named = self.route.trader.ilink
        values = {"AccessKeyID": KEY_ID, "Session": named.session_id, "Firm": named.firm_id}
        self._logon_ns = max(getattr(self, "_logon_ns", 0) + 1, self.rig.now.wall_ns)
        if new_uuid or not self.uuid:
            self.uuid, self.next_out = self.uuid + 1, 1
            negotiate = values | {"UUID": self.uuid, "RequestTimestamp": self._logon_ns}
            self.write(encode_signed(500, negotiate, SECRET, self.version))
        values |= {f"TradingSystem{it}": "Test" for it in ("Name", "Version", "Vendor")}
        values |= {"UUID": self.uuid, "RequestTimestamp": self._logon_ns, "NextSeqNo": self.next_out}
        self.write(encode_signed(503, values | {"KeepAliveInterval": 60_000}, SECRET, self.version))

    def _answer_logon(self):
        if self.history[-1].template == 500:
            self.previous_uuid, self.previous_last = self.uuid, self.next_out - 1
            self.uuid, self.next_out, self.next_in = self.history[-1].integer("UUID"), 1, 1
            self.say(501, PreviousUUID=self.previous_uuid, PreviousSeqNo=self.previous_last)
        stated = self.history[-1].integer("NextSeqNo")
        previous = {"PreviousUUID": self.previous_uuid, "PreviousSeqNo": self.previous_last}
        self.say(504, NextSeqNo=self.next_out, KeepAliveInterval=60_000, **previous)
        if stated > self.next_in:
            self.say(513, FromSeqNo=self.next_in, MsgCount=stated - self.next_in)
            self.next_in = stated

    def say(self, template, **values):
        """A session message."""
        self.write(frame(template, self.version, UUID=self.uuid, **values))

    def terminate(self):
        self.say(507, ErrorCodes=0)

    def compose(self, raw):
        self.next_out += 1
        return parse(raw).restamped(self.next_out - 1, self.rig.now.wall_ns, self.uuid)

    def write(self, data):
        self.rig.gateway.engine.receive(self.connection, data, self.rig.now)
        self.rig.flush()

    def hear(self, output):
        framer = Framer(keep_unknown=True)
        framer.feed(output.data)
        while (message := framer.next()) is not None:
            self.heard.append(message)
            self.history.append(message)
            self.rig.written.append(message.raw)
            self.next_in = max(self.next_in, message.seq_num + 1)
        self.is_closed = output.close

    def lose(self):
        """What it has not yet taken never arrived, and the connection drops."""
        self.next_in = self.take()[0].seq_num
        self.drop()

    def take(self, session_level=False):
        heard, self.heard = self.heard, []
        return [message for message in heard if session_level or message.is_business]

    def templates(self):
        return [message.template for message in self.take()]


class BinaryRig(Rig):
    """A route with `dialect="fix44"` is a FIX one, beside the others."""

    def __init__(self, folder, files=None, **settings):
        self.written = []  # every binary frame of the gateway's
        secret = base64.urlsafe_b64encode(SECRET).decode()
        super().__init__(
            folder, files={"instruments.csv": INSTRUMENTS, "secret": secret} | (files or {}), **settings
        )

    def config_text(self, routes, limits, settings):
        shared = {key: settings.pop(key) for key in ("rfq_ack", *_ROUTE_KEYS) if key in settings}
        fix_routes = {name: given for name, given in routes.items() if "dialect" in given}
        text = super().config_text(fix_routes, limits, settings | {"instruments": ["instruments.csv"]})
        text = text.replace("[listen]\n", '[listen]\nilink3 = "127.0.0.2:0"\n')
        keys = f'firm_id = "001"\naccess_key_id = "{KEY_ID}"\nsecret_key = {{ file = "secret" }}\n'
        for number, name in enumerate(it for it in routes if it not in fix_routes):
            own = {"firm": "ACME", "rfq_ack": True} | shared | routes[name]
            route = {"name": name, "dialect": "ilink3", "firm": own.pop("firm")}
            route |= {key: own.pop(key) for key in _ROUTE_KEYS if key in own}
            exchange = {"connect": "127.0.0.1:9", "rfq_ack": own.pop("rfq_ack"), "heartbeat_s": 60}
            text += f"[[route]]\n{toml_keys(route)}[route.rules]\n{toml_keys(own)}"
            text += f'[route.trader.ilink]\nsession_id = "T{number:02}"\n{keys}'
            text += f"[route.exchange]\n{toml_keys(exchange)}"
            text += f'[route.exchange.ilink]\nsession_id = "E{number:02}"\n{keys}'
            text += 'system_name = "Crossgate"\nsystem_version = "1"\nsystem_vendor = "ACME"\n'
        return text

    def peer(self, route, side):
        return (BinaryPeer if route.is_binary else Peer)(self, route, side)

    def quoted(self, rfq_id=1, security_id=CRUDE_OPTION):
        """An RFQ, acknowledged at once."""
        self.trader.send(rfq(rfq_id, security_id))
        self.exchange.send(rfq_ack(rfq_id))
        assert self.exchange.templates() + self.trader.templates() == [543, 546]
        return self

    def resting(self, order_id="O1", exchange_id=1, **more):
        """An order, accepted at once."""
        self.trader.send(order(order_id, **more))
        accepted = self.exchange.one().values()
        kept = {
            name: accepted[name] for name in ("SecurityID", "Side", "TimeInForce", "PartyDetailsListReqID")
        }
        self.exchange.send(report(order_id, exchange_id, **kept))
        assert self.trader.templates() == [522]
        return self

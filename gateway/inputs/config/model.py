"""The config's tables, with each key's type and default."""

from pathlib import Path
from typing import Annotated, Final, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, StrictBool, StrictStr, model_validator

from gateway.clock import SECOND
from gateway.dialects.dialect import DIALECTS
from gateway.engine.limits import Limits as SessionLimits
from gateway.inputs.config.logon_tags import LogonTag, LogonValue
from gateway.inputs.config.secret import Secret
from gateway.inputs.config.values import (
    NOT_EMPTY,
    ONE_OR_MANY,
    Address,
    Count,
    Day,
    FixText,
    HostPort,
    Name,
    NatsUrl,
    Network,
    RelativePath,
    Seconds,
    Text,
    TimeOfDay,
    Topic,
    Zone,
)
from gateway.inputs.schema import Model, choices

ILINK3: Final = "ilink3"
DIALECT_NAMES: Final = (*DIALECTS, ILINK3)

_SESSION = SessionLimits()

Paths = Annotated[tuple[RelativePath, ...], ONE_OR_MANY]


def known_dialect(name: str) -> str:
    if name not in DIALECT_NAMES:
        raise ValueError(f"there is no dialect {name!a}; {choices(name, DIALECT_NAMES)}")
    return name


DialectName = Annotated[StrictStr, AfterValidator(known_dialect)]


class ServerTls(Model):
    certificate: RelativePath
    key: RelativePath
    client_ca: RelativePath | None = None  # when set, every client must show a certificate that it signed


class ClientTls(Model):
    ca: RelativePath | None = None  # without it, the system's certificate authorities are trusted
    certificate: RelativePath | None = None
    key: RelativePath | None = None

    @model_validator(mode="after")
    def _is_a_pair(self) -> Self:
        if (self.certificate is None) != (self.key is None):
            raise ValueError("certificate and key go together; give both or neither")
        return self


class ExchangeTls(ClientTls):
    server_name: FixText | None = None


class Listen(Model):
    fix: HostPort | None = None
    ilink3: HostPort | None = None
    http: HostPort = Address("127.0.0.1", 9539)
    allow_unauthenticated: StrictBool = False
    poll_us: Annotated[int, Field(strict=True, ge=0, le=1_000_000)] = 1000
    tls: ServerTls | None = None  # for traders
    http_tls: ServerTls | None = None


class RouteRules(Model):
    mode: Literal["enforce", "monitor"] = "enforce"
    early: Literal["hold", "reject"] = "hold"
    auto_rfq: StrictBool = False
    undeclared: Literal["alert", "hold", "reject", "off"] = "alert"


class Rules(RouteRules):
    edition: Text = "auto"
    rfq_single_use: StrictBool = True
    margin_ms: Annotated[int, Field(strict=True, ge=0, le=5000)] = 250
    files: Paths = ()
    consent: RelativePath | None = None


class Journal(Model):
    fsync: StrictBool = False
    segment_mb: Annotated[int, Field(strict=True, ge=1, le=1024)] = 32
    retention_days: Annotated[int, Field(strict=True, ge=1, le=36_500)] | None = None


class Limits(Model):
    message_bytes: Annotated[int, Field(strict=True, ge=512, le=16 * 1024 * 1024)] = _SESSION.message_bytes
    pending_logons: Count = _SESSION.pending_logons
    logon_timeout_s: Seconds = _SESSION.logon_timeout_ns / SECOND
    messages_behind_gap: Count = _SESSION.messages_behind_gap
    unsent_bytes: Count = _SESSION.unsent_bytes
    clock_skew_s: Seconds = _SESSION.clock_skew_ns / SECOND
    holds_per_route: Count = 10_000
    rfqs_per_route: Count = 250_000
    messages_per_s: Count = 1_000_000


class Api(Model):
    token: Secret | None = None


class Mqtt(Model):
    broker: HostPort
    topic_prefix: Topic = "crossgate"
    client_id: Text | None = None
    username: Text | None = None
    password: Secret | None = None
    tls: ClientTls | None = None

    @model_validator(mode="after")
    def _password_has_a_user(self) -> Self:
        if self.password and not self.username:
            raise ValueError("password needs a username")
        return self


class Cluster(Model):
    nats: Annotated[tuple[NatsUrl, ...], ONE_OR_MANY, NOT_EMPTY] = ("nats://127.0.0.1:4222",)
    node: Name
    name: Name = "crossgate"
    username: Text | None = None
    password: Secret | None = None
    token: Secret | None = None
    credentials: RelativePath | None = None
    lease_s: Annotated[float, Field(strict=True, ge=0.5, le=60)] = 2.0
    tls: ClientTls | None = None

    @model_validator(mode="after")
    def _has_one_way_in(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise ValueError("username and password go together; give both or neither")
        if sum(way is not None for way in (self.password, self.token, self.credentials)) > 1:
            raise ValueError("give only one of password, token and credentials")
        return self


class Hours(Model):
    time_zone: Zone
    start: TimeOfDay
    end: TimeOfDay
    start_day: Day | None = None
    end_day: Day | None = None

    @model_validator(mode="after")
    def _days_are_a_pair(self) -> Self:
        if (self.start_day is None) != (self.end_day is None):
            raise ValueError("start_day and end_day go together; give both for a weekly session, or neither")
        return self


class TraderILink(Model):
    session_id: FixText
    firm_id: FixText
    access_key_id: FixText
    secret_key: Secret


class ILink(Model):
    session_id: FixText = ""  # required on an iLink 3 route, as is firm_id
    firm_id: FixText = ""
    access_key_id: FixText
    secret_key: Secret
    system_name: FixText
    system_version: FixText
    system_vendor: FixText


class Side(Model):
    """What a route's two sessions have in common."""

    sender_comp_id: FixText = ""  # required on a FIX route, as is target_comp_id
    target_comp_id: FixText = ""
    reset_on_logon: StrictBool = False
    dictionaries: Paths = ()
    username: FixText | None = None
    password: Secret | None = None
    schedule: Hours | None = None
    sender_sub_id: FixText | None = None
    target_sub_id: FixText | None = None


class Trader(Side):
    allow: Annotated[tuple[Network, ...], ONE_OR_MANY, NOT_EMPTY] = ()
    certificate_name: Text | None = None
    refusals: Literal["business", "order"] = "business"
    ilink: TraderILink | None = None


ListId = Annotated[int, Field(strict=True, ge=1, le=2**63 - 1)]  # a registered PartyDetailsListReqID


class Defaults(Model):
    """What a translating route sends where a request says nothing."""

    operator: FixText | None = None
    location: FixText | None = None
    manual: StrictBool = False
    party_details_id: ListId | None = None
    accounts: dict[FixText, ListId] = Field(default={})
    # For party details that go on demand.
    account: FixText | None = None
    cust_order_capacity: Annotated[int, Field(strict=True, ge=1, le=4)] | None = None
    clearing_account_type: Literal["customer", "firm"] | None = None
    cust_order_handling_inst: Literal["C", "D", "G", "H", "W", "Y"] | None = None


class Exchange(Side):
    connect: Annotated[tuple[HostPort, ...], ONE_OR_MANY, NOT_EMPTY]
    dialect: DialectName | None = None
    rfq_ack: StrictBool = True
    heartbeat_s: Annotated[int, Field(strict=True, ge=1, le=3600)] = 30
    reconnect_s: Seconds = 5.0  # the longest pause between rounds of attempts
    next_expected_msg_seq_num: StrictBool = False
    sender_location_id: FixText | None = None
    logon_tags: dict[LogonTag, LogonValue] = Field(default={})
    resend_chunk: Annotated[int, Field(strict=True, ge=0, le=2**31 - 1)] | None = None  # 0 for no limit
    tls: ExchangeTls | None = None
    ilink: ILink | None = None
    defaults: Defaults = Defaults()
    prices: Literal["globex", "display"] = "globex"
    ignore_tags: Annotated[tuple[Annotated[int, Field(strict=True, ge=1)], ...], ONE_OR_MANY] = ()


class Route(Model):
    name: Name
    firm: Text
    dialect: DialectName = "fix44"
    on_trader_disconnect: Literal["keep", "cancel", "logout"] = "keep"
    on_exchange_disconnect: Literal["keep", "logout"] = "keep"
    rules: RouteRules = RouteRules()
    schedule: Hours | None = None
    trader: Trader
    exchange: Exchange

    @property
    def is_binary(self) -> bool:
        """Whether both its sessions are."""
        return self.dialect == ILINK3

    @property
    def translates(self) -> bool:
        return self.exchange.dialect == ILINK3 and not self.is_binary

    @property
    def has_binary_exchange(self) -> bool:
        return self.is_binary or self.translates

    def completed(self, shared: RouteRules) -> Self:
        """This route with the defaults that depend on [rules] and on its dialect."""
        inherited = shared.model_dump(include=set(RouteRules.model_fields))
        update: dict[str, object] = {
            "rules": RouteRules(**inherited | self.rules.model_dump(exclude_unset=True))
        }
        # CME cancels a session's orders when it drops. A gateway that stays connected would defeat that.
        if self.has_binary_exchange and "on_trader_disconnect" not in self.model_fields_set:
            update["on_trader_disconnect"] = "cancel"
        if self.translates and "refusals" not in self.trader.model_fields_set:
            update["trader"] = self.trader.model_copy(update={"refusals": "order"})
        return self.model_copy(update=update)


class Config(Model):
    state_dir: RelativePath
    instruments: Paths = ()
    listen: Listen
    rules: Rules = Rules()
    journal: Journal = Journal()
    limits: Limits = Limits()
    api: Api = Api()
    mqtt: Mqtt | None = None
    cluster: Cluster | None = None
    routes: Annotated[tuple[Route, ...], NOT_EMPTY] = Field(validation_alias="route")
    _path: Path = PrivateAttr(Path("crossgate.toml"))

    @property
    def path(self) -> Path:
        return self._path

    def completed(self, path: Path) -> Self:
        """This config as read from `path`, with each route's defaults filled in."""
        config = self.model_copy(update={"routes": tuple(it.completed(self.rules) for it in self.routes)})
        config._path = path
        return config

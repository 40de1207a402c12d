"""From the config to each session's settings. Secrets are read here, and no repr shows them."""

import hashlib
import hmac
import ipaddress
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Final
from zoneinfo import ZoneInfo

from gateway.clock import SECOND
from gateway.dialects.dialect import DIALECTS
from gateway.dialects.fix import ilink2_logon as ilink
from gateway.engine.connection import Connection
from gateway.engine.limits import Limits
from gateway.engine.schedule import Schedule
from gateway.fix.session.settings import SessionSettings
from gateway.fix.wire import tags
from gateway.fix.wire.message import Field, Message
from gateway.fix.wire.versions import ANY_LENGTH_TAGS
from gateway.ilink3.session.settings import ILinkSettings
from gateway.inputs.config import Config, Exchange, Hours, ILink, Route, Secret, Trader
from gateway.inputs.config.values import DAYS
from gateway.inputs.quickfix.dictionaries import load_validator

Credentials = Callable[[dict[int, bytes]], list[Field]]

_ILINK2_RESEND_CHUNK: Final = 2_500  # CME refuses a request for more


def limits_of(config: Config) -> Limits:
    limits = config.limits
    return Limits(
        message_bytes=limits.message_bytes,
        pending_logons=limits.pending_logons,
        logon_timeout_ns=round(limits.logon_timeout_s * SECOND),
        messages_behind_gap=limits.messages_behind_gap,
        unsent_bytes=limits.unsent_bytes,
        clock_skew_ns=round(limits.clock_skew_s * SECOND),
    )


def trader_settings(config: Config, route: Route) -> SessionSettings:
    trader = route.trader
    header = _present((tags.SENDER_SUB_ID, trader.sender_sub_id), (tags.TARGET_SUB_ID, trader.target_sub_id))
    return replace(
        _settings(config, route, trader),
        header=header,
        peer_sub_ids=(dict(header).get(tags.TARGET_SUB_ID), dict(header).get(tags.SENDER_SUB_ID)),
        admit=_logon_check(trader),
    )


def exchange_settings(config: Config, route: Route) -> SessionSettings:
    exchange = route.exchange
    usual_chunk = _ILINK2_RESEND_CHUNK if route.dialect == "ilink2" else 0
    return replace(
        _settings(config, route, exchange),
        is_lenient=True,
        heartbeat_s=exchange.heartbeat_s,
        next_expected_msg_seq_num=exchange.next_expected_msg_seq_num,
        last_msg_seq_num_processed=route.dialect == "ilink2",
        header=_present(
            (tags.SENDER_SUB_ID, exchange.sender_sub_id),
            (tags.TARGET_SUB_ID, exchange.target_sub_id),
            (tags.SENDER_LOCATION_ID, exchange.sender_location_id),
        ),
        resend_chunk=usual_chunk if exchange.resend_chunk is None else exchange.resend_chunk,
        logon_fields=_logon_fields(exchange),
        secret_logon_tags=frozenset(tag for tag, it in exchange.logon_tags.items() if isinstance(it, Secret)),
        credentials=_credentials(exchange),
    )


def _settings(config: Config, route: Route, side: Trader | Exchange) -> SessionSettings:
    dialect = DIALECTS[route.dialect]
    is_exchange = isinstance(side, Exchange)
    return SessionSettings(
        name=f"{route.name}/{'exchange' if is_exchange else 'trader'}",
        version=dialect.version,
        sender_comp_id=side.sender_comp_id.encode(),
        target_comp_id=side.target_comp_id.encode(),
        initiator=is_exchange,
        reset_on_logon=side.reset_on_logon,
        default_appl_ver_id=dialect.default_appl_ver_id,
        schedule=_schedule(side.schedule or route.schedule),
        limits=limits_of(config),
        validate=load_validator(side.dictionaries, dialect) if side.dictionaries else None,
    )


def binary_trader_settings(config: Config, route: Route) -> ILinkSettings:
    settings = _binary_settings(config, route, route.trader)
    return replace(settings, admit=partial(_connection_refusal, route.trader))


def binary_exchange_settings(config: Config, route: Route) -> ILinkSettings:
    account = route.exchange.ilink
    assert account is not None
    return replace(
        _binary_settings(config, route, route.exchange),
        keep_alive_ms=route.exchange.heartbeat_s * 1000,
        system_name=account.system_name,
        system_version=account.system_version,
        system_vendor=account.system_vendor,
    )


def _binary_settings(config: Config, route: Route, side: Trader | Exchange) -> ILinkSettings:
    account = side.ilink
    assert account is not None
    return ILinkSettings(
        name=f"{route.name}/{'exchange' if isinstance(side, Exchange) else 'trader'}",
        session_id=account.session_id,
        firm_id=account.firm_id,
        access_key_id=account.access_key_id,
        secret_key=_read_key(account.secret_key),
        schedule=_schedule(side.schedule or route.schedule),
        limits=limits_of(config),
    )


def _schedule(hours: Hours | None) -> Schedule | None:
    if hours is None:
        return None
    first, last = (DAYS.index(day) if day else None for day in (hours.start_day, hours.end_day))
    return Schedule(ZoneInfo(hours.time_zone), hours.start, hours.end, first, last)


def _present(*fields: tuple[int, str | None]) -> tuple[Field, ...]:
    return tuple((tag, value.encode()) for tag, value in fields if value is not None)


def _logon_fields(exchange: Exchange) -> tuple[Field, ...]:
    """Each raw-data field comes straight after its length, which is counted here even if it was given."""
    lengths = {ANY_LENGTH_TAGS.get(tag) for tag in exchange.logon_tags}
    fields: list[Field] = []
    for tag, given in exchange.logon_tags.items():
        value = (given.read() if isinstance(given, Secret) else given).encode()
        if tag in ANY_LENGTH_TAGS:
            fields.append((ANY_LENGTH_TAGS[tag], b"%d" % len(value)))
        if tag not in lengths:
            fields.append((tag, value))
    return tuple(fields)


def _logon_check(trader: Trader) -> Callable[[Message, Connection], str | None]:
    password = trader.password.read() if trader.password else None
    expected = _present((tags.USERNAME, trader.username), (tags.PASSWORD, password))
    digests = [(tag, _digest(value)) for tag, value in expected]

    def admit(logon: Message, connection: Connection) -> str | None:
        if (refusal := _connection_refusal(trader, connection)) is not None:
            return refusal
        # Digests are of one length, and both are always compared, so the time taken tells nothing.
        matches = [hmac.compare_digest(_digest(logon.get(tag) or b""), digest) for tag, digest in digests]
        return None if all(matches) else "the Username (553) or Password (554) is wrong"

    return admit


def _connection_refusal(trader: Trader, connection: Connection) -> str | None:
    if trader.allow and not _is_allowed(connection.host, trader):
        return f"{connection.host} is not an allowed address"
    name = trader.certificate_name
    if name and name.lower() not in [shown.lower() for shown in connection.certificate_names]:
        return f"the client certificate does not name {name}"
    return None


def _digest(value: bytes) -> bytes:
    return hashlib.sha256(value).digest()


def _is_allowed(host: str, trader: Trader) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    if isinstance(address, ipaddress.IPv6Address):
        address = address.ipv4_mapped or address
    return any(address in network for network in trader.allow)


def _credentials(exchange: Exchange) -> Credentials | None:
    password = exchange.password.read() if exchange.password else None
    plain = _present((tags.USERNAME, exchange.username), (tags.PASSWORD, password))
    sign = _signer(exchange.ilink) if exchange.ilink else None
    if not (plain or sign):
        return None
    return lambda logon: [*plain, *(sign(logon) if sign else ())]


def _read_key(secret: Secret) -> bytes:
    try:
        return ilink.decode_key(secret.read())
    except ValueError as error:
        raise secret.mistake(str(error)) from None


def _signer(account: ILink) -> Credentials:
    key = _read_key(account.secret_key)
    system = _present(
        (tags.APPLICATION_SYSTEM_NAME, account.system_name),
        (tags.APPLICATION_SYSTEM_VERSION, account.system_version),
        (tags.APPLICATION_SYSTEM_VENDOR, account.system_vendor),
    )
    key_id = account.access_key_id.encode()
    return lambda logon: [*system, *ilink.signed_fields(key_id, key, logon | dict(system))]

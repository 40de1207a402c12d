"""The checks that span the config's tables. Each mistake starts with the key to change."""

from collections.abc import Hashable, Iterator
from itertools import combinations
from typing import Final

from gateway.dialects.dialect import DIALECTS
from gateway.dialects.translation.table import may_be_ignored
from gateway.inputs.config.model import Config, Exchange, Listen, Route, Trader

_FIX_ONLY_KEYS: Final = frozenset(
    {
        "dictionaries",
        "logon_tags",
        "next_expected_msg_seq_num",
        "password",
        "refusals",
        "resend_chunk",
        "reset_on_logon",
        "sender_comp_id",
        "sender_location_id",
        "sender_sub_id",
        "target_comp_id",
        "target_sub_id",
        "username",
    }
)
_ILINK3_FIELD_SIZES: Final = {
    "session_id": 3,
    "firm_id": 5,
    "access_key_id": 20,
    "system_name": 30,
    "system_version": 10,
    "system_vendor": 10,
}
_TRANSLATION_KEYS: Final = frozenset({"defaults", "ignore_tags", "prices"})
_DEFAULTS_SIZES: Final = {"operator": 20, "location": 5, "account": 20}
_LONGEST_KEEP_ALIVE_S: Final = 65  # KeepAliveInterval is a uint16 of milliseconds


def mistakes_in(config: Config) -> Iterator[str]:
    listen = config.listen
    ports = {"fix": listen.fix, "ilink3": listen.ilink3, "http": listen.http}
    for (first_key, one), (key, other) in combinations(ports.items(), 2):
        if one and one == other and one.port:
            yield f"listen.{key}: this is also listen.{first_key}; give each its own port"
    owners: dict[Hashable, int] = {}
    firms: dict[str, str] = {}
    units: dict[str, tuple[str, int]] = {}  # by firm: those of its first route to iLink 3, and its number
    for number, route in enumerate(config.routes, 1):
        needed = "ilink3" if route.is_binary else "fix"
        if ports[needed] is None:
            yield f"listen.{needed}: this key is required, as the trader of route[{number}] connects there"
        for mistake in _session_mistakes(route):
            yield f"route[{number}].{mistake}"
        for identity, key, what in _identities(route):
            if (first := owners.setdefault(identity, number)) != number:
                yield f"route[{number}].{key}: route[{first}] has {what}; each route needs its own"
        # RFQs and alerts are kept by firm, so a slip in its spelling would split one firm in two.
        if (spelt := firms.setdefault(route.firm.casefold(), route.firm)) != route.firm:
            yield f'route[{number}].firm: an earlier route spells this "{spelt}"; spell one firm one way'
        # The guard compares the prices of a firm's orders across its routes.
        if route.has_binary_exchange:
            prices, first = units.setdefault(route.firm, (route.exchange.prices, number))
            if prices != route.exchange.prices:
                yield (
                    f'route[{number}].exchange.prices: route[{first}] of this firm has "{prices}", and '
                    "orders in different units cannot be checked against each other; use one unit in a firm"
                )
        for mistake in _route_mistakes(route, listen):
            yield f"route[{number}].{mistake}"


def _identities(route: Route) -> Iterator[tuple[Hashable, str, str]]:
    """What no two routes may share: the value, its key, and the words for it."""
    trader, exchange = route.trader, route.exchange
    yield route.name.lower(), "name", f'the name "{route.name}"'
    same_ids = "the same session_id and firm_id"
    version = b"" if route.is_binary else DIALECTS[route.dialect].version.begin_string
    if not route.is_binary:
        names = (trader.sender_comp_id, trader.target_comp_id, trader.sender_sub_id, trader.target_sub_id)
        yield (version, *names), "trader", "the same two CompIDs" + (" and sub IDs" if any(names[2:]) else "")
    elif trader.ilink:
        yield (trader.ilink.session_id, trader.ilink.firm_id), "trader.ilink", same_ids
    for address in exchange.connect:  # one session may reach each market segment at its own address
        if not route.has_binary_exchange:
            identity = (version, exchange.sender_comp_id, exchange.target_comp_id, address)
            yield identity, "exchange", f"the same two CompIDs at {address}"
        elif exchange.ilink:
            account = (exchange.ilink.session_id, exchange.ilink.firm_id, address)
            yield account, "exchange.ilink", f"{same_ids} at {address}"


def _route_mistakes(route: Route, listen: Listen) -> Iterator[str]:
    trader = route.trader
    checks_certificates = listen.tls is not None and listen.tls.client_ca is not None
    if trader.certificate_name and not checks_certificates:
        yield "trader.certificate_name: needs listen.tls.client_ca, to say who signs client certificates"
    checks_addresses = bool(trader.allow) and all(network.prefixlen for network in trader.allow)
    # An iLink 3 trader signs each logon, so its route is never open.
    is_closed = trader.password or trader.ilink or checks_addresses or checks_certificates
    if listen.fix and not (is_closed or listen.fix.is_loopback or listen.allow_unauthenticated):
        yield (
            f"trader: anyone who can reach {listen.fix} could log on; give it a password or a narrow "
            "allow list, set listen.tls.client_ca, or set listen.allow_unauthenticated = true"
        )
    for key, address in (("fix", listen.fix), ("ilink3", listen.ilink3)):
        if address and address.port and address in route.exchange.connect:
            yield f"exchange.connect: this is the gateway's own listen.{key}; give the exchange's address"


def _session_mistakes(route: Route) -> Iterator[str]:
    exchange = route.exchange
    if route.translates:
        yield from _translation_mistakes(exchange)
    elif exchange.dialect not in (None, route.dialect):
        yield (
            f"exchange.dialect: Crossgate does not translate {route.dialect} to {exchange.dialect}; "
            "it translates only from FIX to ilink3"
        )
    for key in sorted(_TRANSLATION_KEYS & exchange.model_fields_set) if not route.translates else ():
        yield f'exchange.{key}: this key is for a FIX trader with exchange.dialect = "ilink3"; remove it'
    if route.trader.ilink and not route.is_binary:
        yield 'trader.ilink: a binary trader needs dialect = "ilink3"'
    if exchange.ilink and not route.has_binary_exchange:
        for key in sorted({"session_id", "firm_id"} & exchange.ilink.model_fields_set):
            yield f'exchange.ilink.{key}: this key needs dialect = "ilink3"'
        if route.dialect != "ilink2":
            yield 'exchange.ilink: a signed logon needs dialect = "ilink2" or "ilink3"'
    sides = (("trader", route.trader, route.is_binary), ("exchange", exchange, route.has_binary_exchange))
    for name, side, is_binary in sides:
        for mistake in _binary_mistakes(side) if is_binary else _fix_mistakes(side, route.dialect):
            yield f"{name}.{mistake}"


def _fix_mistakes(side: Trader | Exchange, dialect: str) -> Iterator[str]:
    for key in ("sender_comp_id", "target_comp_id"):
        if not getattr(side, key):
            yield f"{key}: this key is required"
    is_fixt = DIALECTS[dialect].default_appl_ver_id is not None
    if len(side.dictionaries) not in (0, 1 + is_fixt):
        wanted = "two files: the transport's, then the application's" if is_fixt else "one file"
        yield f"dictionaries: {dialect} takes {wanted}"


def _binary_mistakes(side: Trader | Exchange) -> Iterator[str]:
    for key in sorted(_FIX_ONLY_KEYS & side.model_fields_set):
        yield f"{key}: this key is for FIX sessions and means nothing in ilink3; remove it"
    if side.ilink is None:
        yield "ilink: an ilink3 route needs this table, with the session's IDs and its key"
    else:
        yield from _too_long(side.ilink, "ilink", _ILINK3_FIELD_SIZES)
    if isinstance(side, Exchange) and side.heartbeat_s > _LONGEST_KEEP_ALIVE_S:
        yield f"heartbeat_s: iLink 3's KeepAliveInterval is at most {_LONGEST_KEEP_ALIVE_S} s"


def _translation_mistakes(exchange: Exchange) -> Iterator[str]:
    yield from _too_long(exchange.defaults, "exchange.defaults", _DEFAULTS_SIZES)
    for tag in exchange.ignore_tags:
        if not may_be_ignored(tag):
            yield f"exchange.ignore_tags: tag {tag} says what an order is, and cannot be dropped; remove it"


def _too_long(table: object, name: str, sizes: dict[str, int]) -> Iterator[str]:
    for key, size in sizes.items():
        value = getattr(table, key, None)
        if value == "":
            yield f"{name}.{key}: this key is required"
        elif value and len(value) > size:
            yield f"{name}.{key}: iLink 3 has room for {size} characters, not {len(value)}"

"""The checks that span the config's tables. Each mistake starts with the key to change."""

from collections.abc import Hashable, Iterator
from itertools import combinations
from typing import Final

from gateway.dialects.dialect import DIALECTS
from gateway.inputs.config.model import Config, Listen, Route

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
_LONGEST_KEEP_ALIVE_S: Final = 65  # KeepAliveInterval is a uint16 of milliseconds


def mistakes_in(config: Config) -> Iterator[str]:
    listen = config.listen
    ports = {"fix": listen.fix, "ilink3": listen.ilink3, "http": listen.http}
    for (first_key, one), (key, other) in combinations(ports.items(), 2):
        if one and one == other and one.port:
            yield f"listen.{key}: this is also listen.{first_key}; give each its own port"
    owners: dict[Hashable, int] = {}
    firms: dict[str, str] = {}
    for number, route in enumerate(config.routes, 1):
        needed = "ilink3" if route.is_binary else "fix"
        if ports[needed] is None:
            yield f"listen.{needed}: this key is required, as the trader of route[{number}] connects there"
        for mistake in _binary_mistakes(route) if route.is_binary else _fix_mistakes(route):
            yield f"route[{number}].{mistake}"
        for identity, key, what in _identities(route):
            if (first := owners.setdefault(identity, number)) != number:
                yield f"route[{number}].{key}: route[{first}] has {what}; each route needs its own"
        # RFQs and alerts are kept by firm, so a slip in its spelling would split one firm in two.
        if (spelt := firms.setdefault(route.firm.casefold(), route.firm)) != route.firm:
            yield f'route[{number}].firm: an earlier route spells this "{spelt}"; spell one firm one way'
        for mistake in _route_mistakes(route, listen):
            yield f"route[{number}].{mistake}"


def _identities(route: Route) -> Iterator[tuple[Hashable, str, str]]:
    """What no two routes may share: the value, its key, and the words for it."""
    trader, exchange = route.trader, route.exchange
    yield route.name.lower(), "name", f'the name "{route.name}"'
    if trader.ilink and exchange.ilink:
        what = "the same session_id and firm_id"
        yield (trader.ilink.session_id, trader.ilink.firm_id), "trader.ilink", what
        for address in exchange.connect:  # one session may reach each market segment at its own address
            account = (exchange.ilink.session_id, exchange.ilink.firm_id, address)
            yield account, "exchange.ilink", f"{what} at {address}"
        return
    version = DIALECTS[route.dialect].version.begin_string
    names = (trader.sender_comp_id, trader.target_comp_id, trader.sender_sub_id, trader.target_sub_id)
    yield (version, *names), "trader", "the same two CompIDs" + (" and sub IDs" if any(names[2:]) else "")
    for address in exchange.connect:
        identity = (version, exchange.sender_comp_id, exchange.target_comp_id, address)
        yield identity, "exchange", f"the same two CompIDs at {address}"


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


def _translation_mistakes(route: Route) -> Iterator[str]:
    if route.exchange.dialect not in (None, route.dialect):
        yield (
            f"exchange.dialect: Crossgate does not translate {route.dialect} to {route.exchange.dialect}; "
            "both sessions of a route must speak one dialect"
        )


def _fix_mistakes(route: Route) -> Iterator[str]:
    yield from _translation_mistakes(route)
    if route.trader.ilink:
        yield 'trader.ilink: a binary trader needs dialect = "ilink3"'
    if account := route.exchange.ilink:
        for key in sorted({"session_id", "firm_id"} & account.model_fields_set):
            yield f'exchange.ilink.{key}: this key needs dialect = "ilink3"'
        if route.dialect != "ilink2":
            yield 'exchange.ilink: a signed logon needs dialect = "ilink2" or "ilink3"'
    is_fixt = DIALECTS[route.dialect].default_appl_ver_id is not None
    for name, side in (("trader", route.trader), ("exchange", route.exchange)):
        for key in ("sender_comp_id", "target_comp_id"):
            if not getattr(side, key):
                yield f"{name}.{key}: this key is required"
        if len(side.dictionaries) not in (0, 1 + is_fixt):
            wanted = "two files: the transport's, then the application's" if is_fixt else "one file"
            yield f"{name}.dictionaries: {route.dialect} takes {wanted}"


def _binary_mistakes(route: Route) -> Iterator[str]:
    yield from _translation_mistakes(route)
    for name, side in (("trader", route.trader), ("exchange", route.exchange)):
        for key in sorted(_FIX_ONLY_KEYS & side.model_fields_set):
            yield f"{name}.{key}: this key is for FIX sessions and means nothing in ilink3; remove it"
        if side.ilink is None:
            yield f"{name}.ilink: an ilink3 route needs this table, with the session's IDs and its key"
            continue
        for key, size in _ILINK3_FIELD_SIZES.items():
            value = getattr(side.ilink, key, None)
            if value == "":
                yield f"{name}.ilink.{key}: this key is required"
            elif value and len(value) > size:
                yield f"{name}.ilink.{key}: iLink 3 has room for {size} characters, not {len(value)}"
    if route.exchange.heartbeat_s > _LONGEST_KEEP_ALIVE_S:
        yield f"exchange.heartbeat_s: iLink 3's KeepAliveInterval is at most {_LONGEST_KEEP_ALIVE_S} s"

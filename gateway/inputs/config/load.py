"""Reading the config, and the checks that span its tables."""

import os
from collections.abc import Hashable, Iterator
from pathlib import Path

from pydantic import BaseModel

from gateway.dialects.dialect import DIALECTS
from gateway.errors import InputError
from gateway.inputs.config.model import Config, Listen, Route
from gateway.inputs.config.secret import Secret
from gateway.inputs.schema import validate
from gateway.inputs.text import read_toml


def load_config(path: Path) -> Config:
    """Reads no other file and no secret."""
    path = path.absolute()
    if not os.path.lexists(path):
        raise InputError(f"{path}: no such file; name one with --config, or write one with `crossgate init`")
    if not (tables := read_toml(path)):
        raise InputError(f"{path}: the file is empty; `crossgate init` writes a starter config")
    config = validate(Config, tables, path, context={"folder": path.parent}).completed(path)
    for mistake in _mistakes(config):
        raise InputError(f"{path}: {mistake}")
    for key, value in settings_in(config):
        if isinstance(value, Secret):
            value.locate(f"{path}: {key}")
    return config


def settings_in(value: object, key: str = "") -> Iterator[tuple[str, object]]:
    """Every table and value, under its key as messages spell it."""
    yield key, value
    if isinstance(value, BaseModel):
        for name, field in type(value).model_fields.items():
            yield from settings_in(
                getattr(value, name), f"{key}.{field.validation_alias or name}".lstrip(".")
            )
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from settings_in(item, f"{key}.{name}")
    elif type(value) is tuple:
        for number, item in enumerate(value, 1):
            yield from settings_in(item, f"{key}[{number}]")


def _mistakes(config: Config) -> Iterator[str]:
    listen = config.listen
    if listen.fix == listen.http and listen.fix.port:
        yield "listen.http: this is also listen.fix; give each its own port"
    owners: dict[Hashable, int] = {}
    firms: dict[str, str] = {}
    for number, route in enumerate(config.routes, 1):
        for identity, key, what in _identities(route):
            if (first := owners.setdefault(identity, number)) != number:
                yield f"route[{number}].{key}: route[{first}] has {what}; each route needs its own"
        # RFQs and alerts are kept by firm, so a slip in its spelling would split one firm in two.
        if (spelt := firms.setdefault(route.firm.casefold(), route.firm)) != route.firm:
            yield f'route[{number}].firm: an earlier route spells this "{spelt}"; spell one firm one way'
        for mistake in _route_mistakes(route, listen):
            yield f"route[{number}].{mistake}"


def _identities(route: Route) -> Iterator[tuple[Hashable, str, str]]:
    version = DIALECTS[route.dialect].version.begin_string
    trader, exchange = route.trader, route.exchange
    yield route.name.lower(), "name", f'the name "{route.name}"'
    names = (trader.sender_comp_id, trader.target_comp_id, trader.sender_sub_id, trader.target_sub_id)
    yield (version, *names), "trader", "the same two CompIDs" + (" and sub IDs" if any(names[2:]) else "")
    for address in exchange.connect:
        identity = (version, exchange.sender_comp_id, exchange.target_comp_id, address)
        yield identity, "exchange", f"the same two CompIDs at {address}"


def _route_mistakes(route: Route, listen: Listen) -> Iterator[str]:
    trader, exchange = route.trader, route.exchange
    checks_certificates = listen.tls is not None and listen.tls.client_ca is not None
    if trader.certificate_name and not checks_certificates:
        yield "trader.certificate_name: needs listen.tls.client_ca, to say who signs client certificates"
    checks_addresses = bool(trader.allow) and all(network.prefixlen for network in trader.allow)
    is_closed = trader.password or checks_addresses or checks_certificates
    if not (is_closed or listen.fix.is_loopback or listen.allow_unauthenticated):
        yield (
            f"trader: anyone who can reach {listen.fix} could log on; give it a password or a narrow "
            "allow list, set listen.tls.client_ca, or set listen.allow_unauthenticated = true"
        )
    if listen.fix.port and listen.fix in exchange.connect:
        yield "exchange.connect: this is the gateway's own listen.fix; give the exchange's address"
    if exchange.ilink and route.dialect != "ilink2":
        yield 'exchange.ilink: a signed logon needs dialect = "ilink2"'
    is_fixt = DIALECTS[route.dialect].default_appl_ver_id is not None
    for key, side in (("trader", trader), ("exchange", exchange)):
        if len(side.dictionaries) not in (0, 1 + is_fixt):
            wanted = "two files: the transport's, then the application's" if is_fixt else "one file"
            yield f"{key}.dictionaries: {route.dialect} takes {wanted}"

"""The venue on sockets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import structlog

from gateway.clock import read_clock
from gateway.dialects.dialect import DIALECTS
from gateway.errors import InputError
from gateway.fix.session.listener import FixListener
from gateway.ilink3.session.listener import ILinkListener
from gateway.inputs.config import Config, Route
from gateway.inputs.sessions import binary_exchange_settings
from gateway.net.shell import Address, Shell
from gateway.rulebook.reference import Reference
from gateway.simulator.fix.acceptor import FixCounterparty
from gateway.simulator.ilink3.acceptor import ILinkCounterparty
from gateway.simulator.venue import Counterparty, Options, Venue

_log = structlog.get_logger()


class Simulator:
    """Make it inside a running event loop. Leaving its `async with` logs every session out."""

    def __init__(
        self, reference: Reference, counterparties: Sequence[Counterparty], options: Options | None = None
    ) -> None:
        self.venue = Venue(reference, counterparties, read_clock(), options, _notify)
        self._shell = Shell(self.venue.engine)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._shell.close("the simulator is stopping")

    async def listen(self, address: tuple[str, int]) -> Address:
        """For every FIX session."""
        return await self._shell.listen(FixListener(self._shell.engine), address)

    async def listen_ilink3(self, address: tuple[str, int], names: frozenset[str] | None = None) -> Address:
        """For every iLink 3 session, or for those of the routes that are named."""
        return await self._shell.listen(ILinkListener(self._shell.engine, names), address)

    async def listen_for(self, config: Config) -> list[Address]:
        """At each route's primary address. Its backups are left alone."""
        return [
            await self.listen_ilink3(address, frozenset(route.name for route in routes))
            if routes[0].has_binary_exchange
            else await self.listen(address)
            for address, routes in _routes_by_address(config).items()
        ]


def counterparties_of(config: Config) -> list[Counterparty]:
    """Each route's exchange session, as the exchange sees it."""
    _routes_by_address(config)  # so that a mistake in them shows before any file is opened
    fix: dict[tuple[bytes, str, str], FixCounterparty] = {}
    binary = []
    for route in config.routes:
        exchange = route.exchange
        if exchange.tls:
            raise InputError(
                f"{config.path}: route {route.name} connects with TLS, which the simulator does not speak; "
                "simulate with a copy of the config that has no [route.exchange.tls]"
            )
        if route.has_binary_exchange:
            settings = replace(binary_exchange_settings(config, route), name=route.name)
            list_ids = (exchange.defaults.party_details_id, *exchange.defaults.accounts.values())
            binary.append(ILinkCounterparty(settings, exchange.rfq_ack, tuple(filter(None, list_ids))))
            continue
        dialect, names = DIALECTS[route.dialect], (exchange.target_comp_id, exchange.sender_comp_id)
        counterparty = FixCounterparty(route.name, dialect, *names, exchange.reset_on_logon, exchange.rfq_ack)
        first = fix.setdefault((dialect.version.begin_string, *names), counterparty)
        if first is not counterparty:
            raise InputError(
                f"{config.path}: routes {first.name} and {route.name} use the same exchange CompIDs, so one "
                "simulator cannot tell them apart; give one of them another sender_comp_id"
            )
    return [*fix.values(), *binary]


def _routes_by_address(config: Config) -> dict[tuple[str, int], list[Route]]:
    found: dict[tuple[str, int], list[Route]] = {}
    for route in config.routes:
        routes = found.setdefault(route.exchange.connect[0], [])
        routes.append(route)
        if route.has_binary_exchange != routes[0].has_binary_exchange:
            raise InputError(
                f"{config.path}: routes {routes[0].name} and {route.name} connect to one address, but a port "
                "speaks either FIX or iLink 3; give one of them another port"
            )
    return found


def _notify(name: str, event: str, detail: str) -> None:
    _log.info(event, session=name, detail=detail or None)

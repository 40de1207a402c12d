"""The venue on sockets."""

from collections.abc import Iterable
from typing import Self

import structlog

from gateway.clock import read_clock
from gateway.dialects.dialect import DIALECTS
from gateway.errors import InputError
from gateway.fix.session.listener import FixListener
from gateway.inputs.config import Config
from gateway.net.shell import Address, Shell
from gateway.rulebook.reference import Reference
from gateway.simulator.fix.acceptor import FixCounterparty
from gateway.simulator.venue import Options, Venue

_log = structlog.get_logger()


class Simulator:
    """Make it inside a running event loop. Leaving its `async with` logs every session out."""

    def __init__(
        self, reference: Reference, counterparties: Iterable[FixCounterparty], options: Options | None = None
    ) -> None:
        self.venue = Venue(reference, counterparties, read_clock(), options, _notify)
        self._shell = Shell(self.venue.engine)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._shell.close("the simulator is stopping")

    async def listen(self, address: tuple[str, int]) -> Address:
        return await self._shell.listen(FixListener(self._shell.engine), address)


def counterparties_of(config: Config) -> list[FixCounterparty]:
    """Each route's exchange session, as the exchange sees it."""
    counterparties: dict[tuple[bytes, str, str], FixCounterparty] = {}
    for route in config.routes:
        exchange, dialect = route.exchange, DIALECTS[route.dialect]
        if exchange.tls:
            raise InputError(
                f"{config.path}: route {route.name} connects with TLS, which the simulator does not speak; "
                "simulate with a copy of the config that has no [route.exchange.tls]"
            )
        names = exchange.target_comp_id, exchange.sender_comp_id
        counterparty = FixCounterparty(route.name, dialect, *names, exchange.reset_on_logon, exchange.rfq_ack)
        first = counterparties.setdefault((dialect.version.begin_string, *names), counterparty)
        if first is not counterparty:
            raise InputError(
                f"{config.path}: routes {first.name} and {route.name} use the same exchange CompIDs, so one "
                "simulator cannot tell them apart; give one of them another sender_comp_id"
            )
    return list(counterparties.values())


def addresses_of(config: Config) -> list[tuple[str, int]]:
    """Each route's primary address. Its backups are left alone."""
    return list(dict.fromkeys(route.exchange.connect[0] for route in config.routes))


def _notify(name: str, event: str, detail: str) -> None:
    _log.info(event, session=name, detail=detail or None)

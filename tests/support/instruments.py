"""Instruments by symbol and security ID, as they are read in December 2026."""

from datetime import datetime

from gateway.clock import SECOND
from gateway.rulebook.instruments import identity
from gateway.rulebook.instruments.identifiers import Identifiers

NOW_NS = int(datetime.fromisoformat("2026-12-21 16:00:00Z").timestamp()) * SECOND


def resolve(instruments, symbol, security_id=None):
    return identity.identify(Identifiers(symbol, security_id), instruments, NOW_NS)


def learn(instruments, definition):
    return identity.learn(definition, instruments, NOW_NS)

"""Loading the reference data: the rulebook, instruments and the consent register."""

from collections.abc import Sequence
from pathlib import Path

from gateway.errors import InputError
from gateway.inputs.config import Config, Rules
from gateway.inputs.instruments.load import load_instruments
from gateway.inputs.rules.consent import load_consent
from gateway.inputs.rules.rulebook import UnknownEditionError, load_rulebook
from gateway.rulebook.reference import Reference


def load_reference(
    config: Config | None, *, instruments: Sequence[Path] = (), edition: str | None = None
) -> Reference:
    """`instruments` adds to the config's files, and `edition` overrides its edition."""
    rules = config.rules if config else Rules()
    try:
        rulebook = load_rulebook(rules.files, edition or rules.edition)
    except UnknownEditionError as error:
        if config is None or edition:
            raise
        raise InputError(f"{config.path}: rules.edition: {error}") from None
    files = (*(config.instruments if config else ()), *instruments)
    consent = load_consent(rules.consent) if rules.consent else None
    directory = load_instruments(files, rulebook)
    binary = [route.name for route in config.routes if route.has_binary_exchange] if config else []
    if config and binary and not directory.lists_ids:
        raise InputError(
            f"{config.path}: instruments: the ilink3 route {binary[0]} needs instruments with IDs, because a "
            "binary order has only a SecurityID; list CME's definitions, or a CSV with a security_id column"
        )
    return Reference(rulebook, directory, consent)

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
    return Reference(rulebook, load_instruments(files, rulebook), consent)

"""All that the guard looks things up in. A reload replaces it whole."""

from dataclasses import dataclass

from gateway.rules.consent import ConsentRegister
from gateway.rules.instruments import Instruments
from gateway.rules.rulebook import Rulebook


@dataclass(frozen=True)
class Reference:
    rulebook: Rulebook
    instruments: Instruments
    consent: ConsentRegister | None = None  # with no register, consent is not checked

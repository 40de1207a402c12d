"""What a message's identifiers resolve to, before it is known whether that can be classified."""

from dataclasses import dataclass

from gateway.rulebook.instruments.identifiers import Term
from gateway.rulebook.instruments.symbols import Classification

Terms = dict[Term, str | int]

NAME_ALIKE = "name the instrument the same way in both"  # the RFQ and the cross


@dataclass(frozen=True, slots=True)
class Resolved:
    symbol: str  # for people
    identity: str  # for comparing
    classification: Classification | None
    caveat: str | None = None  # why another name for the same instrument may have another identity
    spellings: tuple[str, ...] = ()  # the names under which a file may list it
    is_spread: bool = False
    is_product: bool = False  # it names a product, and no one contract


def identity_suffix(terms: Terms) -> str:
    """The part of an identity that holds the terms which its contract does not account for."""
    return "".join(f" {term}={value!r}" for term, value in sorted(terms.items()))

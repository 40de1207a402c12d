"""What the config says of a route's translation."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gateway.dialects.ilink3.frames import Values


@dataclass(frozen=True)
class TranslationSettings:
    firm_id: bytes
    sender: Values = field(default_factory=dict)  # for a request that does not say whom it is from
    party: Values = field(default_factory=dict)  # for party details that go on demand
    party_details_id: int = 0
    accounts: Mapping[bytes, int] = field(default_factory=dict)  # the registered ID of each
    scales_prices: bool = False  # the trader's prices are Globex's times DisplayFactor
    ignored_tags: frozenset[int] = frozenset()

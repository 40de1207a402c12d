"""Requests for user-defined spreads that await an answer, which need not repeat the legs."""

from typing import Final

import msgspec

from gateway.rulebook.instruments.identifiers import UNKNOWN_LEGS, Identifiers, InstrumentLeg, leg_names
from gateway.saved import Saved, SavedState

Legs = tuple[InstrumentLeg, ...]

_MAX_REQUESTS: Final = 1_024


class _SavedRequest(msgspec.Struct):
    """A stored format: add fields with defaults, and rename none."""

    route: str
    request_id: bytes
    legs: tuple[tuple[str | None, str | None], ...]  # the symbol and security ID of each
    whole_legs: Legs = ()


class SpreadRequests:
    def __init__(self, route: str) -> None:
        self._route = route
        self._legs: dict[bytes, Legs] = {}
        self._saved: Saved[_SavedRequest] | None = None

    def restore(self, state: SavedState) -> None:
        self._saved = Saved(state, f"spread/{self._route}", _SavedRequest)
        for _, it in self._saved.items():
            self._legs[it.request_id] = it.whole_legs or tuple(
                InstrumentLeg(Identifiers(*leg)) for leg in it.legs
            )

    def add(self, request_id: bytes, legs: Legs) -> None:
        # Under an ID that still awaits its answer, nothing shows which request the next answer is to.
        if self._legs.get(request_id, legs) != legs:
            legs = UNKNOWN_LEGS
        if len(self._legs) >= _MAX_REQUESTS:
            self.take(next(iter(self._legs)))
        self._legs[request_id] = legs
        if self._saved is not None:
            self._saved.put(request_id.hex(), _SavedRequest(self._route, request_id, leg_names(legs), legs))

    def take(self, request_id: bytes) -> Legs:
        legs = self._legs.pop(request_id, ())
        if legs and self._saved is not None:
            self._saved.put(request_id.hex(), None)
        return legs

"""State that outlives a restart: JSON values under keys, which the journal commits with each step."""

from collections.abc import Mapping
from typing import Generic, Protocol, TypeVar

import msgspec

T = TypeVar("T")


class SavedState(Protocol):
    @property
    def facts(self) -> Mapping[str, bytes]: ...

    @property
    def same_clock(self) -> bool:
        """Whether monotonic times from before the restart still mean anything."""

    def set_fact(self, key: str, value: bytes | None) -> None: ...


class Saved(Generic[T]):
    """The values of one shape, under keys that start with a prefix and a slash."""

    def __init__(self, state: SavedState, prefix: str, shape: type[T]) -> None:
        self._state = state
        self._prefix = f"{prefix}/"
        self._shape = shape

    def items(self) -> list[tuple[str, T]]:
        """In the order in which they were first put."""
        found = [it for it in self._state.facts.items() if it[0].startswith(self._prefix)]
        return [
            (key[len(self._prefix) :], msgspec.json.decode(value, type=self._shape)) for key, value in found
        ]

    def get(self, key: str) -> T | None:
        value = self._state.facts.get(self._prefix + key)
        return None if value is None else msgspec.json.decode(value, type=self._shape)

    def put(self, key: str, value: T | None) -> None:
        """None removes it."""
        self._state.set_fact(self._prefix + key, None if value is None else msgspec.json.encode(value))

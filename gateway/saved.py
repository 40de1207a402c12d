"""State that outlives a restart: values under keys, which the journal commits with each step."""

from collections.abc import Mapping
from typing import Final, Generic, Protocol, TypeVar

import msgspec

T = TypeVar("T")

_AS_JSON: Final = msgspec.json.Encoder().encode
_AS_MESSAGE_PACK: Final = msgspec.msgpack.Encoder().encode


class SavedState(Protocol):
    @property
    def facts(self) -> Mapping[str, bytes]: ...

    @property
    def same_clock(self) -> bool:
        """Whether monotonic times from before the restart still mean anything."""

    def set_fact(self, key: str, value: bytes | None) -> None: ...


class Saved(Generic[T]):
    """The values of one shape, under keys that start with a prefix and a slash."""

    def __init__(self, state: SavedState, prefix: str, shape: type[T], is_packed: bool = False) -> None:
        """Values are JSON. Arrays that change with every order may be packed, as MessagePack, for speed."""
        self._state = state
        self._prefix = f"{prefix}/"
        self._shape = shape
        self._is_packed = is_packed

    def items(self) -> list[tuple[str, T]]:
        """In the order in which they were first put."""
        found = [it for it in self._state.facts.items() if it[0].startswith(self._prefix)]
        return [(key[len(self._prefix) :], self._decode(value)) for key, value in found]

    def get(self, key: str) -> T | None:
        value = self._state.facts.get(self._prefix + key)
        return None if value is None else self._decode(value)

    def put(self, key: str, value: T | None) -> None:
        """None removes it."""
        self._state.set_fact(self._prefix + key, None if value is None else self._encode(value))

    def _encode(self, value: T) -> bytes:
        try:
            return _AS_MESSAGE_PACK(value) if self._is_packed else _AS_JSON(value)
        except OverflowError:  # only JSON holds an integer of over 64 bits
            return _AS_JSON(value)

    def _decode(self, value: bytes) -> T:
        if self._is_packed and not value.startswith(b"["):
            return msgspec.msgpack.decode(value, type=self._shape)
        return msgspec.json.decode(value, type=self._shape)

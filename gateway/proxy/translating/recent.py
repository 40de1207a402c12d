"""The latest records of one kind, which the journal keeps."""

from collections import OrderedDict
from typing import Generic, TypeVar

from gateway.saved import Saved, SavedState

T = TypeVar("T")


class Recent(Generic[T]):
    def __init__(self, shape: type[T], limit: int) -> None:
        self.by_key: OrderedDict[str, T] = OrderedDict()
        self._shape = shape
        self._limit = limit
        self._saved: Saved[T] | None = None

    def restore(self, state: SavedState, prefix: str) -> None:
        self._saved = Saved(state, prefix, self._shape, is_packed=True)
        self.by_key.update(self._saved.items())

    def put(self, key: str, record: T) -> None:
        self.by_key[key] = record
        if self._saved is not None:
            self._saved.put(key, record)
        if len(self.by_key) > self._limit:
            self.remove(next(iter(self.by_key)))

    def remove(self, key: str) -> None:
        if self.by_key.pop(key, None) is not None and self._saved is not None:
            self._saved.put(key, None)

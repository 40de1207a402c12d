"""How far one file on the disk may be unpacked, so that a small file cannot fill the disk or take all day."""

from collections.abc import Iterator
from typing import Final

from gateway.errors import InputError

MAX_LAYERS: Final = 6  # a .tar.gz is two
MAX_MEMBERS: Final = 100_000
MAX_CELLS: Final = 12_000_000  # in one sheet, which then takes some 400 MB
MAX_RATIO: Final = 200  # FIX logs shrink to between a fifth and a fiftieth
FREE_BYTES: Final = 32_000_000  # any file may expand to this

_ADVICE: Final = "If it is what you meant to give, unpack it yourself and give its files."


class Allowance:
    """Shared by a file and everything inside it. Reading a part again costs nothing more."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._read_bytes = 0
        self._expanded_bytes = 0
        self._sizes: dict[object, int] = {}
        self._members = 0

    def note_read(self, size: int) -> None:
        """So much of the file itself has been read. The limit grows with it, to refuse early."""
        self._read_bytes = max(self._read_bytes, size)

    def expand(self, part: object, size: int) -> None:
        """That part is at least this large."""
        if (more := size - self._sizes.get(part, 0)) > 0:
            self._sizes[part] = size
            self._expanded_bytes += more
        if self._expanded_bytes > FREE_BYTES + MAX_RATIO * self._read_bytes:
            raise self._refusal(f"it expands to over {MAX_RATIO} times its size")

    def counting(self, part: object, blocks: Iterator[bytes]) -> Iterator[bytes]:
        size = 0
        for block in blocks:
            size += len(block)
            self.expand(part, size)
            yield block

    def add_member(self) -> None:
        self._members += 1
        if self._members > MAX_MEMBERS:
            raise self._refusal(f"it holds over {MAX_MEMBERS:,} files")

    def check_layers(self, layers: int) -> None:
        if layers > MAX_LAYERS:
            raise self._refusal(f"it is packed over {MAX_LAYERS} layers deep")

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self._name}: {cause}, which is the limit. {_ADVICE}")

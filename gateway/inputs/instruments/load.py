"""Loading instruments: the product catalogue, and users' files of any format, told apart by content."""

import gzip
import io
import re
import zlib
from collections.abc import Collection, Container, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, cast

import zstandard

from gateway.dialects.fix.definitions import SOH, Listing, delimiter_of, display_factor_of, parse_definition
from gateway.errors import InputError
from gateway.inputs.instruments import databento
from gateway.inputs.instruments.catalogue import catalogue_file, load_catalogue
from gateway.inputs.instruments.listings import Classifier
from gateway.inputs.rules.rulebook import load_rulebook, product_roots
from gateway.inputs.schema import choices
from gateway.inputs.table import header_check, read_rows, reject_reformatted
from gateway.inputs.text import encoding_of, read_stream, too_large, unreadable
from gateway.rulebook.instruments.directory import Instruments
from gateway.rulebook.instruments.identifiers import IdSource
from gateway.rulebook.instruments.listed import alias_key
from gateway.rulebook.instruments.symbols import Classification, classification, has_strike, normalise
from gateway.rulebook.rulebook import Rulebook
from gateway.rulebook.terms import Kind

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_GZIP = b"\x1f\x8b"
_ZSTD = b"\x28\xb5\x2f\xfd"
_CHUNK_BYTES = 1 << 16
_ZSTD_CHUNK_BYTES = 512  # zstd returns all that a chunk holds, which may be 30,000 times its size
_MAX_LINE = 1 << 20

_REQUIRED_COLUMNS = ("symbol", "product_group", "kind")
_ALIAS_COLUMNS = {
    "ric": IdSource.RIC,
    "bloomberg": IdSource.BLOOMBERG,
    "bloomberg_ticker": IdSource.BLOOMBERG,
}
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_SCIENTIFIC = re.compile(r"[0-9](\.[0-9]+)?[Ee][+-]?[0-9]{1,2}")
_KINDS = dict.fromkeys(("future", "futures"), Kind.FUTURE) | dict.fromkeys(("option", "options"), Kind.OPTION)
_FLAGS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0", ""), False)


def load_instruments(files: Sequence[Path] = (), rulebook: Rulebook | None = None) -> Instruments:
    """`rulebook` gives the product groups, and the roots that users' rule files add."""
    rulebook = rulebook or load_rulebook()
    shipped = catalogue_file()
    roots = {**product_roots(shipped.product, rulebook.groups), **rulebook.products}
    classifier = Classifier(load_catalogue(roots), shipped, rulebook.products)
    definition_files = []
    for path in files:
        with _opened(path) as stream:
            head = stream.read(_CHUNK_BYTES)
        if _is_databento(head) or _delimiter(head):
            definition_files.append((path, head))
            continue
        with _opened(path) as stream:
            text = read_stream(stream, path, check_start=header_check(path, _REQUIRED_COLUMNS))
            _read_csv(text, path, rulebook.groups, classifier)
    for path, head in definition_files:
        with _opened(path) as stream:
            classifier.add(_read_listings(stream, head, path, roots))
    return classifier.finish()


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    """The file's content, decompressed. A fault while the caller reads it is reported here too."""
    try:
        with path.open("rb") as file:
            if not file.seekable():
                raise InputError(f"{path}: instruments cannot come from a pipe; name a file")
            magic = file.peek(4)
            if magic.startswith(_GZIP):
                yield cast(BinaryIO, gzip.GzipFile(fileobj=file))
            elif magic.startswith(_ZSTD):
                yield io.BufferedReader(_Unzstd(file))
            else:
                yield file
    except (EOFError, gzip.BadGzipFile, zlib.error, zstandard.ZstdError, UnicodeError):
        raise InputError(f"{path}: the file is damaged or cut short; download it again") from None
    except OSError as error:
        raise unreadable(path, error) from None
    except MemoryError:
        raise too_large(path) from None


class _Unzstd(io.RawIOBase):
    """Unlike zstandard's own reader, this does not take a file that is cut short for a whole one."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._frame = zstandard.ZstdDecompressor().decompressobj()
        self._ready = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        while not (count := self._ready.readinto(buffer)):
            packed = self._frame.unused_data or self._file.read(_ZSTD_CHUNK_BYTES)
            if not packed:
                if self._frame.eof:
                    return 0
                raise EOFError
            if self._frame.eof:
                self._frame = zstandard.ZstdDecompressor().decompressobj()
            self._ready = io.BytesIO(self._frame.decompress(packed))
        return count


def _is_databento(head: bytes) -> bool:
    return head.startswith(databento.MAGIC) and head[3:4] < b"\t"  # a version number follows the magic


def _delimiter(head: bytes) -> str | None:
    return delimiter_of(head.decode(encoding_of(head), "replace").lstrip("\ufeff"))


def _read_listings(
    stream: BinaryIO, head: bytes, path: Path, roots: Container[tuple[str, Kind | None]]
) -> Iterator[Listing]:
    if _is_databento(head):
        yield from databento.read_listings(iter(lambda: stream.read(_CHUNK_BYTES), b""), path)
        return
    delimiter = _delimiter(head) or SOH
    # Identifiers are ASCII; a description in some code page is never read.
    lines = io.TextIOWrapper(stream, encoding_of(head), errors="replace")
    for number, line in enumerate(iter(partial(lines.readline, _MAX_LINE), ""), 1):
        if len(line) == _MAX_LINE:
            raise InputError(f"{path}, line {number}: too long for a definition; put each on its own line")
        line = line.strip(" \t\n\ufeff\x1a")
        if not line or line[0] == "#":
            continue
        try:
            listing = parse_definition(line if delimiter == SOH else line.replace(delimiter, SOH), roots)
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        if listing:
            yield listing


def _read_csv(text: str, path: Path, groups: Collection[str], classifier: Classifier) -> None:
    """A later file overrides an earlier one, but one file may not contradict itself."""
    stated: dict[str, Classification] = {}
    names_by_id: dict[str, str] = {}
    names_by_alias: dict[str, str] = {}
    factors: dict[str, int] = {}
    optional = ("security_id", "a_cross_listed", "display_factor", *_ALIAS_COLUMNS)
    for line, row in read_rows(text, path, _REQUIRED_COLUMNS, optional):
        symbol, group, kind, security_id, listed, factor_text, *aliases = row
        name = normalise(symbol)
        security_id = re.sub(r"^([0-9]+)[.,]0{1,2}$", r"\1", security_id)  # a spreadsheet wrote 123 as 123.0
        try:
            if "\n" in symbol or "\t" in symbol:
                raise ValueError(f"symbol {symbol!a} has a line break or a tab; give each symbol its own row")
            found = _classification(name, group.lower(), kind.lower(), listed.lower(), groups)
            reject_reformatted("security_id", security_id)
            factor = _display_factor(factor_text)
            if stated.setdefault(name, found) != found or factors.setdefault(name, factor) != factor:
                raise ValueError(f"an earlier line says otherwise of {name}; keep one")
            if security_id and names_by_id.setdefault(security_id, name) != name:
                raise ValueError(f"an earlier line gives ID {security_id} to {names_by_id[security_id]}")
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        classifier.state(name, security_id, found, factor)
        for source, alias in zip(_ALIAS_COLUMNS.values(), aliases, strict=True):
            key = alias_key(source, alias)
            if alias and names_by_alias.setdefault(key, name) != name:
                names_by_alias[key] = ""  # a product's code or a placeholder, which names no one instrument
    classifier.state_aliases(names_by_alias)


def _display_factor(text: str) -> int:
    """Spreadsheets write 0.0000001 as 1E-07, and some write 0,01. But 1,000 may be one or a thousand."""
    plain = text if _THOUSANDS.fullmatch(text) else text.replace(",", ".")
    if _SCIENTIFIC.fullmatch(plain):
        plain = f"{Decimal(plain):f}"
    if text and not display_factor_of(plain):
        raise ValueError(
            f"display_factor is {text!a}; write a number above zero with a point and at most nine decimals, "
            "such as 0.01"
        )
    return display_factor_of(plain)


def _classification(name: str, group: str, kind: str, listed: str, groups: Collection[str]) -> Classification:
    if not name:
        raise ValueError("the symbol is empty")
    if not (name.isascii() and name.isprintable()):
        raise ValueError(f"symbol {name!a} has a character that is not plain ASCII; type it again")
    if group not in groups:
        raise ValueError(f'there is no product_group "{group}"; {choices(group, groups)}')
    if kind not in _KINDS:
        raise ValueError(f'kind is "{kind}"; it must be future (swaps too) or option')
    if listed not in _FLAGS:
        raise ValueError(f'a_cross_listed is "{listed}"; it must be true or false')
    if _KINDS[kind] is Kind.FUTURE and has_strike(name):
        raise ValueError(f"{name} has a strike, so its kind must be option")
    return classification((group,), _KINDS[kind], _FLAGS[listed])

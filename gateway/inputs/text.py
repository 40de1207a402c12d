"""Decoding users' text files, however Windows or a spreadsheet saved them."""

import codecs
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

from gateway.errors import InputError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_START_BYTES = 1024 * 1024
_MAX_SETTINGS_MB = 16

CheckStart = Callable[[str], object]  # raises InputError if a file that starts so is of the wrong kind


def unreadable(path: Path, error: OSError) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file")
    if isinstance(error, IsADirectoryError):
        return InputError(f"{path}: this is a folder; name a file")
    return InputError(f"{path}: cannot be read: {error.strerror or error}")


def too_large(path: Path) -> InputError:
    return InputError(f"{path}: there is not enough memory to load it; allow more, or give a shorter file")


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes show. Unmarked UTF-16 has a zero in every other byte."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:512:2], head[1:512:2]
    if odd.count(0) * 2 > len(odd) > even.count(0) * 4:
        return "utf-16-le"
    if even.count(0) * 2 > len(even) > odd.count(0) * 4:
        return "utf-16-be"
    return "utf-8"


def decode(data: bytes, path: Path, errors: str = "strict") -> str:
    """The text, without a byte-order mark, and with every line ending as a newline."""
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path}: this is a workbook or an archive, not text; save it as CSV UTF-8")
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path}: damaged {encoding.upper()} text; save it again as UTF-8") from None
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{data[error.start]:02X} is not UTF-8, and its meaning depends on "
            "the code page; save the file as UTF-8"
        ) from None
    if "\0" in text:
        raise InputError(f"{path}: this is a binary file, not text")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, errors: str = "strict", check_start: CheckStart | None = None) -> str:
    try:
        with path.open("rb") as file:
            return read_stream(file, path, errors, check_start)
    except OSError as error:
        raise unreadable(path, error) from None


def read_stream(
    stream: BinaryIO, path: Path, errors: str = "strict", check_start: CheckStart | None = None
) -> str:
    """A log that is named by mistake is refused before it fills the memory.

    With `check_start` a file may be of any length. Without, it is taken to hold settings, which are short.
    """
    if check_start is None:
        data = stream.read((_MAX_SETTINGS_MB << 20) + 1)
        if len(data) > _MAX_SETTINGS_MB << 20:
            raise InputError(f"{path}: it is over {_MAX_SETTINGS_MB} MB long; is it the right file?")
        return decode(data, path, errors)
    data = stream.read(_START_BYTES)
    if len(data) == _START_BYTES:
        check_start(decode(data, path, "replace"))
    try:
        return decode(data + stream.read(), path, errors)
    except MemoryError:
        raise too_large(path) from None


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: its brackets nest too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_toml_hint(text, str(error))}") from None


def _toml_hint(text: str, error: str) -> str:
    if "Unescaped '\\'" in error or "Invalid hex value" in error:
        return "; write a Windows path in 'single quotes' or with forward slashes"
    if any(line.startswith("```") for line in text.split("\n")):
        return "; remove the ``` lines that were pasted with it"
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return '; the file has curly quotes, and TOML needs straight ones (")'
    if "\u00a0" in text:
        return "; the file has no-break spaces, and TOML needs plain ones"
    if "Invalid value" in error:
        return "; text needs quotes, and true and false are lower case"
    return ""

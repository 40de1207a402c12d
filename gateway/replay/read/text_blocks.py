"""Undoes what was done to a log's text as it was saved: UTF-16 or UTF-32, and JSON's escapes.

Anything else is left byte for byte, so that checksums still add up. A block with no zero byte and no
backslash costs two searches and no copy.
"""

import codecs
import re
from collections.abc import Iterator
from typing import Final

from gateway.inputs.text import encoding_of

_LOOK_AHEAD: Final = 64  # bytes that show a change of encoding

_WIDE_MARKS: Final = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# A line in UTF-16 after narrow text, as PowerShell's >> leaves it: with a mark, or after a line's end.
_TO_UTF16: Final = re.compile(
    rb"\xff\xfe(?=(?:[\t-~]\0){4})|\xfe\xff(?=(?:\0[\t-~]){4})|\n(?=(?:[\1-~]\0){8}|(?:\0[\1-~]){8})"
)
_NARROW_LINE: Final = rb"(?=(?:\xef\xbb\xbf)?[\1-~]{24})"

_JSON_FIX: Final = re.compile(rb"FIXT?\.\d\.\d\\u0001|8\\u003[dD]FIX")
# Not \n, which would change the line numbers.
_ESCAPE: Final = re.compile(
    rb'\\(["/\\t])|\\u[dD][89abAB][0-9a-fA-F]{2}\\u[0-9a-fA-F]{4}|\\u(?!000[aA])[0-9a-fA-F]{4}'
)
_ESCAPES_AT_END: Final = re.compile(rb"(?:\\[\\\w]{0,5})+\Z")


def as_utf8(first: bytes, blocks: Iterator[bytes]) -> Iterator[bytes]:
    """The encoding may change from one line to the next, where one program appended to another's file."""
    recoder = _Recoder(first)
    for block in blocks:
        yield from recoder.feed(block)


class _Recoder:
    def __init__(self, first: bytes) -> None:
        marked = (encoding for mark, encoding in _WIDE_MARKS.items() if first.startswith(mark))
        self._use(next(marked, None) or encoding_of(first[:_LOOK_AHEAD]))
        self._is_at_start = True
        self._tail = b""  # the end of what has been fed, in which a change may begin

    def _use(self, encoding: str) -> None:
        self._decoder = None if encoding == "utf-8" else codecs.getincrementaldecoder(encoding)("replace")
        self._to_narrow = re.compile(re.escape("\n".encode(encoding)) + _NARROW_LINE)

    def feed(self, block: bytes) -> Iterator[bytes]:
        if self._is_at_start:
            block, self._is_at_start = block.removeprefix(codecs.BOM_UTF8), False
        if not self._decoder and b"\0" not in block:
            self._tail = block[-1:]
            yield block
            return
        # A change within the last bytes of a block is seen at the next line.
        text, at = self._tail + block, len(self._tail)
        while at < len(text):
            if self._decoder:
                change = self._to_narrow.search(text, at)
                end = change.end() if change else len(text)
                yield self._decoder.decode(text[at:end]).replace("\ufeff", "").encode()
                encoding = "utf-8"
            else:
                change = _TO_UTF16.search(text, max(at - 1, 0))
                end = change.end() if change else len(text)
                yield text[at : change.start() if change and change[0] != b"\n" else end]
                encoding = "utf-16-le" if text[end : end + 1].strip(b"\0") else "utf-16-be"
            if change:
                self._use(encoding)
            at = end
        self._tail = text[-1:]


def unescaped(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """From the first block that has FIX in a JSON string."""
    is_json, rest = False, b""
    for block in blocks:
        is_json = is_json or (b"\\" in block and _JSON_FIX.search(block) is not None)
        if not is_json:
            yield block
            continue
        text = rest + block
        unfinished = _ESCAPES_AT_END.search(text, max(len(text) - _LOOK_AHEAD, 0))
        cut = unfinished.start() if unfinished else len(text)
        rest = text[cut:]
        yield _unescape(text[:cut])
    yield _unescape(rest)


def _unescape(text: bytes) -> bytes:
    if b"\\\\" not in text:  # the two that are in every field, quickly
        text = text.replace(b"\\u003d", b"=").replace(b"\\u0001", b"\x01")
    return _ESCAPE.sub(_character, text)


def _character(escape: re.Match[bytes]) -> bytes:
    if escape[1]:
        return escape[1].replace(b"t", b"\t")
    units = bytes.fromhex(escape[0].replace(b"\\u", b"").decode())
    return units.decode("utf-16-be", "replace").encode()

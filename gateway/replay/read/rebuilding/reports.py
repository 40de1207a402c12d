"""The exchange's reports in one file. A drop copy has each inside the XmlData (213) of a 35=n."""

import re
from collections.abc import Iterator
from typing import Final, NamedTuple

from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import SOH
from gateway.fix.wire.message import Field
from gateway.replay.progress import Advance
from gateway.replay.read.files import LogFile
from gateway.replay.read.formats import read_file
from gateway.replay.read.found import FoundFix
from gateway.replay.read.selection import Selection
from gateway.replay.read.tally import Tally

XML_NON_FIX: Final = b"n"

# Whatever parts the inner message's fields. Its last one may have nothing after it.
_WRAPPED: Final = re.compile(
    rb"\x01213=[^\x01]*?(8=FIXT?\.\d\.\d(?P<delimiter>[^=]{1,8}?)(?:9|35)=.*?(?P=delimiter)10=\d{1,3})",
    re.DOTALL,
)
_FIELD: Final = re.compile(rb"(\d{1,9})=([^\x01]*)\x01")


class Report(NamedTuple):
    raw: bytes
    line: int
    is_wrapped: bool
    fields: list[Field]
    values: dict[int, bytes]  # each tag's first

    def get(self, tag: int) -> bytes:
        return self.values.get(tag, b"")


def reports_in(file: LogFile, tally: Tally, advance: Advance, *, of_crosses: bool) -> Iterator[Report]:
    """With `of_crosses`, only those with a CrossID. The file's flaws were counted at its first reading."""
    unreadable, types = 0, frozenset({msgtypes.EXECUTION_REPORT, XML_NON_FIX})
    selection = Selection.only(frozenset(), (b"\x01548=",)) if of_crosses else Selection.only(types)
    for found in read_file(file, Tally(), selection, advance):
        if not isinstance(found, FoundFix) or found.lacks:
            continue
        report = _report(found.raw, found.line, is_wrapped=False)
        if report.get(tags.MSG_TYPE) == msgtypes.EXECUTION_REPORT:
            yield report
        elif report.get(tags.MSG_TYPE) == XML_NON_FIX:
            if inner := _WRAPPED.search(found.raw):
                yield _report(inner[1].replace(inner["delimiter"], SOH) + SOH, found.line, is_wrapped=True)
            else:
                unreadable += 1
    if unreadable:
        tally.not_examined(
            f"{file.name}: {unreadable:,} of its 35=n", "they have no whole FIX message in tag 213"
        )


def _report(raw: bytes, line: int, *, is_wrapped: bool) -> Report:
    fields = [(int(tag), value) for tag, value in _FIELD.findall(raw)]
    return Report(raw, line, is_wrapped, fields, dict(reversed(fields)))

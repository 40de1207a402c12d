"""The shape of a message: its version, type and tags in order.

A session's messages come in a handful of shapes. Whatever follows from the shape alone (repeated tags, order,
which runs of fields pass through a proxy) is worked out once. A shape that keeps coming is compiled to a
regular expression, and one match of it then proves all of that about a new message and finds every value.
"""

import re
from collections import Counter
from functools import lru_cache
from itertools import pairwise
from typing import Final

from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.faults import Fault, SessionRejectReason
from gateway.fix.wire.versions import ANY_LENGTH_TAGS, Version, version_of

# These describe one hop, so a proxy writes its own.
SESSION_TAGS: Final = frozenset({8, 9, 10, 34, 35, 43, 49, 52, 56, 89, 93, 122, 369})
TRAILER_TAGS: Final = frozenset({tags.SIGNATURE_LENGTH, tags.SIGNATURE, tags.CHECK_SUM})

_REQUIRED_IN_HEADER: Final = (tags.MSG_SEQ_NUM, tags.SENDER_COMP_ID, tags.SENDING_TIME, tags.TARGET_COMP_ID)
_MAY_REPEAT: Final = frozenset({628, 629, 630})  # the hops in a header
_MAY_REPEAT_IN_LOGON: Final = frozenset({372, 385, 1130, 1131, 1406, 1410})
_SECRETS: Final = frozenset({554, 925, 1402, 1404})
_SECRETS_IN_LOGON: Final = _SECRETS | {tags.SECURE_DATA, tags.RAW_DATA, tags.ENCODED_TEXT}

LOW_TAGS: Final = 203  # the tags read from every order are below this, and a list is quicker than a dict
_MAX_LAYOUTS: Final = 1024
_MAX_FIELDS: Final = 200  # a longer message is read field by field every time
# Compiling costs as much as reading dozens of messages, so a peer must not be able to cause it cheaply.
SIGHTINGS_BEFORE_COMPILING: Final = 32


class Layout:
    """Says which cell holds each tag's value. Cells are numbered as the groups of a regex match are."""

    def __init__(self, begin_string: bytes, msg_type: bytes, tag_order: tuple[int, ...]) -> None:
        self.begin_string = begin_string
        self.msg_type = msg_type
        self.tags = tag_order
        self.version: Version = version_of(begin_string)
        self.is_session_level = msg_type in msgtypes.SESSION_LEVEL
        self.highest_tag = max(tag_order)
        self.repeated = frozenset(tag for tag, count in Counter(tag_order).items() if count > 1)
        is_logon = msg_type in (msgtypes.LOGON, msgtypes.USER_REQUEST)
        self.secret_tags = (_SECRETS_IN_LOGON if is_logon else _SECRETS).intersection(tag_order)
        self.has_secrets = bool(self.secret_tags)

        self.field_cells: list[int] = []
        self.first_cell: dict[int, int] = {}
        self.runs: list[tuple[int, int]] = []  # fields that pass through: first index, and one past the last
        self.run_cells: list[int] = []
        self._number_cells()
        self.low_cells = [self.first_cell.get(tag, 0) for tag in range(LOW_TAGS)]  # 0 for none

        self.fault = self._find_fault()
        self.pattern: re.Pattern[bytes] | None = None
        self._sightings = 0

    def sighted(self) -> None:
        self._sightings += 1
        if self._sightings == SIGHTINGS_BEFORE_COMPILING and self.fault is None and not self._has_data():
            self.pattern = self._compile()

    def _has_data(self) -> bool:
        """A data field's end depends on another field's value, which no regular expression can follow."""
        return any(ANY_LENGTH_TAGS.get(tag) in self.first_cell for tag in self.tags)

    def _number_cells(self) -> None:
        cell = 0
        in_run = False
        for index, tag in enumerate(self.tags):
            passes = tag not in SESSION_TAGS
            if passes and not in_run:
                cell += 1
                self.run_cells.append(cell)
                self.runs.append((index, index))
            if passes:
                self.runs[-1] = (self.runs[-1][0], index + 1)
            in_run = passes
            cell += 1
            self.field_cells.append(cell)
            self.first_cell.setdefault(tag, cell)

    def _compile(self) -> re.Pattern[bytes]:
        values = {
            tags.BEGIN_STRING: re.escape(self.begin_string),
            tags.MSG_TYPE: re.escape(self.msg_type),
            tags.BODY_LENGTH: rb"[0-9]{1,9}+",
            tags.CHECK_SUM: rb"[0-9]{3}",
        }
        fields = [b"%d=(%b)\x01" % (tag, values.get(tag, b"[^\x01]++")) for tag in self.tags]
        for first, end in self.runs:
            fields[first] = b"(" + fields[first]
            fields[end - 1] += b")"
        return re.compile(b"".join(fields))

    def _find_fault(self) -> Fault | None:
        header = self.version.header_tags
        if not (self.msg_type.isalnum() and len(self.msg_type) <= 8):
            return Fault(SessionRejectReason.INVALID_MSGTYPE)
        # Without a dictionary, a repeat in an application body may be a group: its reader must judge it.
        for tag in self.tags:
            if tag in self.repeated and tag not in _MAY_REPEAT:
                in_session_body = self.is_session_level and tag not in _MAY_REPEAT_IN_LOGON
                if tag in header or tag in TRAILER_TAGS or in_session_body:
                    return Fault(SessionRejectReason.TAG_APPEARS_MORE_THAN_ONCE, tag)
        # Of two lengths for one data field, some engines take the first and some the last.
        for data_tag, length_tag in self.version.length_tags.items() if self.repeated else ():
            if length_tag in self.repeated and not self._always_follows(data_tag, length_tag):
                return Fault(SessionRejectReason.TAG_APPEARS_MORE_THAN_ONCE, length_tag)
        reached = 0
        for tag in self.tags:
            part = 0 if tag in header else 2 if tag in TRAILER_TAGS else 1
            if part < reached:
                return Fault(SessionRejectReason.TAG_SPECIFIED_OUT_OF_REQUIRED_ORDER, tag)
            reached = part
        for tag in _REQUIRED_IN_HEADER:
            if tag not in self.first_cell:
                return Fault(SessionRejectReason.REQUIRED_TAG_MISSING, tag)
        return None

    def _always_follows(self, second: int, first: int) -> bool:
        return all(after == second for tag, after in pairwise(self.tags) if tag == first)


def layout_of(begin_string: bytes, msg_type: bytes, tag_order: tuple[int, ...]) -> Layout:
    if len(tag_order) > _MAX_FIELDS or len(begin_string) + len(msg_type) > 32:
        return Layout(begin_string, msg_type, tag_order)
    return _shared_layout(begin_string, msg_type, tag_order)


@lru_cache(maxsize=_MAX_LAYOUTS)
def _shared_layout(begin_string: bytes, msg_type: bytes, tag_order: tuple[int, ...]) -> Layout:
    return Layout(begin_string, msg_type, tag_order)

"""The iLink 3 frames of exchange sessions, as the rows of CME's audit trail."""

import codecs
import csv
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from typing import IO, Any, Final

from gateway.clock import SECOND
from gateway.fix.wire.timestamps import format_timestamp
from gateway.ilink3.wire import FrameError, Message, parse, templates
from gateway.replay.read.formats.audit_trail.columns import FROM_CME, TO_CME, Column
from gateway.replay.read.formats.built import remember
from gateway.replay.read.found import is_frame
from gateway.replay.read.journals import JournalMessage
from gateway.replay.report.data import as_text_cell
from gateway.replay.text import printable

# A column takes the first of its fields that the message has.
_FIELDS: Final = {
    Column.OPERATOR: "SenderID",
    Column.MANUAL: "ManualOrderIndicator",
    Column.INSTRUMENT: "SecurityID",
    Column.ORDER_ID: "OrderID AffectedOrderID",
    Column.CL_ORD_ID: "ClOrdID OrigCIOrdID",
    Column.ORDER_REQUEST_ID: "OrderRequestID BusinessRejectRefID",
    Column.SIDE: "Side",
    Column.QUANTITY: "OrderQty CxlQuantity",
    Column.PRICE: "Price",
    Column.STOP_PRICE: "StopPx",
    Column.ORDER_TYPE: "OrdType",
    Column.TIME_IN_FORCE: "TimeInForce SideTimeInForce",
    Column.IFM: "OFMOverride",
    Column.DISPLAY_QUANTITY: "DisplayQty",
    Column.MINIMUM_QUANTITY: "MinQty",
    Column.COUNTRY: "Location",
    Column.FILL_PRICE: "LastPx",
    Column.FILL_QUANTITY: "LastQty",
    Column.CUMULATIVE_QUANTITY: "CumQty",
    Column.REMAINING_QUANTITY: "LeavesQty",
    Column.AGGRESSOR: "AggressorIndicator",
    Column.SOURCE_OF_CANCELLATION: "ExecRestatementReason UnsolicitedCancelType",
    Column.REJECT_REASON: "OrdRejReason CxlRejReason BusinessRejectReason QuoteEntryRejectReason "
    "QuoteRejectReason MassActionRejectReason",
    Column.EXEC_ID: "ExecID MassActionReportID",
    Column.CROSS_ID: "CrossID",
    Column.QUOTE_REQUEST_ID: "QuoteReqID",
    Column.QUOTE_ID: "QuoteID",
    Column.QUOTE_SET_ID: "QuoteSetID",
    Column.QUOTE_ENTRY_ID: "QuoteEntryID",
    Column.BID_PRICE: "BidPx",
    Column.BID_SIZE: "BidSize",
    Column.OFFER_PRICE: "OfferPx",
    Column.OFFER_SIZE: "OfferSize",
    Column.PROCESSED_ENTRIES: "NoProcessedEntries TotalAffectedOrders",
    Column.PARTY_DETAILS_ID: "PartyDetailsListReqID",
    Column.LIST_UPDATE_ACTION: "ListUpdateAction",
    Column.SELF_MATCH_ID: "SelfMatchPreventionID",
    Column.SELF_MATCH_INSTRUCTION: "SelfMatchPreventionInstruction",
    Column.CUSTOMER_TYPE: "CustOrderCapacity",
    Column.AVERAGE_PRICE_GROUP: "AvgPxGroupID",
    Column.AVERAGE_PRICE_INDICATOR: "AvgPxIndicator",
    Column.GIVE_UP: "CmtaGiveupCD",
    Column.ORIGIN: "ClearingAccountType",
    Column.CLEARING_PRICE_TYPE: "ClearingTradePriceType",
    Column.HANDLING_INSTRUCTION: "CustOrderHandlingInst",
}
_SOURCES: Final = {column: names.split() for column, names in _FIELDS.items()}
_PARTY_ROLES: Final = {
    1: Column.FIRM,
    24: Column.ACCOUNT,
    96: Column.TAKE_UP_FIRM,
    118: Column.OPERATOR,
    1000: Column.TAKE_UP_ACCOUNT,
}
_STATUS_FIELDS: Final = {"8": "OrdStatus", "9": "CxlRejResponseTo", "b": "QuoteStatus"}
_ROW_GROUPS: Final = ("NoSides", "NoRelatedSym", "NoQuoteEntries", "NoQuoteSets", "NoAffectedOrders")
_NULL_PRICE: Final = Decimal(2**63 - 1).scaleb(-9)  # a market order's, in a field that cannot be null


class AuditTrail:
    """Give it every message of the exchange sessions in order, since it follows their names and orders."""

    def __init__(self, out: IO[bytes]) -> None:
        self.left_out: Counter[str] = Counter()
        self._writer = csv.writer(codecs.getwriter("utf-8")(out))
        self._sessions: dict[str, _Session] = {}
        self._has_header = False

    def add(self, entry: JournalMessage, *, is_wanted: bool) -> None:
        try:
            message = parse(entry.raw) if is_frame(entry.raw) else None
        except FrameError:
            message = None
        if message is None:
            if is_wanted:
                self.left_out["unreadable frame" if is_frame(entry.raw) else "FIX message"] += 1
            return
        if entry.session not in self._sessions:
            self._sessions[entry.session] = _Session(entry.session.rpartition("/")[0])
        rows = list(self._sessions[entry.session].rows(message, is_to_cme=entry.kind in ("sent", "resent")))
        if is_wanted:
            self._write(rows)

    def finish(self) -> None:
        self._write([])

    def _write(self, rows: list[list[str]]) -> None:
        if not self._has_header:
            self._writer.writerow(Column)
            self._has_header = True
        self._writer.writerows(rows)


class _Session:
    def __init__(self, name: str) -> None:
        self._session, self._firm = name, ""  # until a logon names them
        self._flows: dict[object, str] = {}  # by ClOrdID, which is text, and by OrderID

    def rows(self, message: Message, *, is_to_cme: bool) -> Iterator[list[str]]:
        """None for a session message. One for each side, instrument or entry of any other."""
        if message.template in (templates.NEGOTIATE, templates.ESTABLISH):
            self._session, self._firm = message.text("Session"), message.text("Firm")
        if not message.is_business:
            return
        values, msg_type = message.values(), message.layout.msg_type
        status = f"--{values[_STATUS_FIELDS[msg_type]]}" if msg_type in _STATUS_FIELDS else ""
        shared: dict[Column, Any] = {
            Column.SENDING_TIME: _stamp(values.get("SendingTimeEpoch") or 0),
            Column.DIRECTION: TO_CME if is_to_cme else FROM_CME,
            Column.SESSION: self._session,
            Column.FIRM: self._firm,
            Column.MESSAGE_TYPE: msg_type + status,
        }
        for party in values.get("NoPartyDetails", ()):
            if column := _PARTY_ROLES.get(party["PartyDetailRole"]):
                shared[column] = party["PartyDetailID"]
        entries = [entry for group in _ROW_GROUPS for entry in values.get(group, ())]
        for index, entry in enumerate(entries or [{}]):
            cells = shared | _cells(values | entry)
            is_new = is_to_cme and msg_type in ("D", "s")
            new_flow = f"{values.get('SendingTimeEpoch')}-{message.seq_num}-{index}"
            cells[Column.ORDER_FLOW_ID] = self._flow_of(cells, new_flow, is_new=is_new)
            yield [_text(cells.get(column)) for column in Column]

    def _flow_of(self, cells: dict[Column, Any], new_flow: str, *, is_new: bool) -> str | None:
        """The ID that all rows of one order share."""
        keys = [key for key in (cells.get(Column.ORDER_ID), cells.get(Column.CL_ORD_ID)) if key]
        known = None if is_new else next(filter(None, map(self._flows.get, keys)), None)
        for key in keys:
            remember(self._flows, key, known or new_flow)
        return (known or new_flow) if keys else None


def _cells(values: dict[str, Any]) -> dict[Column, Any]:
    return {
        column: values[name]
        for column, names in _SOURCES.items()
        for name in reversed(names)
        if values.get(name) is not None
    }


def _stamp(time_ns: int) -> str:
    return f"{format_timestamp(time_ns).decode()[:-3]}{time_ns % SECOND:09}"


def _text(value: object) -> str:
    if isinstance(value, str):
        return as_text_cell(printable(value))
    if value is None or value == _NULL_PRICE:
        return ""
    return f"{value:f}" if isinstance(value, Decimal) else str(value)

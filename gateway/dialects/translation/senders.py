"""Whom a request is from and for: its operator, and party details that are registered or go on demand."""

from typing import Final

from gateway.dialects.ilink3.frames import Values, write_frame
from gateway.dialects.ilink3.sides import ON_DEMAND
from gateway.dialects.translation import table
from gateway.dialects.translation.fields import Read, UntranslatableError, check_text
from gateway.dialects.translation.records import Sender
from gateway.dialects.translation.settings import TranslationSettings
from gateway.ilink3.wire import templates

_EXECUTING_FIRM: Final = 1  # values of PartyDetailRole
_OPERATOR: Final = 118
_ROLES: Final = {table.ACCOUNT: 24, table.TAKE_UP_FIRM: 96, table.TAKE_UP_ACCOUNT: 1000}
_PARTY_ID_BYTES: Final = 20
_MAX_REMEMBERED: Final = 4_096


class Senders:
    def __init__(self, settings: TranslationSettings) -> None:
        self._settings = settings
        self._known: dict[object, Sender] = {}  # a desk has few, and its orders share them
        self._definitions: dict[
            int, tuple[Sender, bytes]
        ] = {}  # by `id`, which holding the sender keeps good

    def of(self, read: Read, order: Sender | None = None) -> Sender:
        """A replace of an `order` keeps what it does not restate. Raises UntranslatableError."""
        settings, party = self._settings, read.party
        if party.get(table.TAKE_UP_FIRM) == settings.firm_id:  # the firm clears its own trade
            del party[table.TAKE_UP_FIRM]
        if order is not None and party.get(table.ACCOUNT) in (None, order.party.get(table.ACCOUNT)):
            party = order.party | party
        account = party.get(table.ACCOUNT)
        list_id = settings.accounts.get(account, ON_DEMAND) if isinstance(account, bytes) else ON_DEMAND
        if list_id != ON_DEMAND and len(party) > 1:
            name = _label_of(next(name for name in party if name != table.ACCOUNT))
            raise UntranslatableError(
                f"{name} cannot go with the account's registered party details; leave it out, or have it "
                "listed in route.exchange.ignore_tags"
            )
        operator = self._text(read, "SenderID", "operator", order.operator if order else b"")
        location = self._text(read, "Location", "location", order.location if order else b"")
        if order is not None and party == order.party and _is_from(order, operator, location):
            return order
        key = (operator, location, *party, *party.values())
        sender = self._known.get(key)
        if sender is None:
            if len(self._known) >= _MAX_REMEMBERED:
                self._known.clear()
            list_id = list_id if party else settings.party_details_id
            sender = self._known[key] = Sender(operator, location, list_id, party)
        return sender

    def about(self, read: Read, order: Sender) -> Sender:
        """For a cancel or a status request, which goes under its order's party details."""
        operator = self._text(read, "SenderID", "operator", order.operator)
        location = self._text(read, "Location", "location", order.location)
        if (order.party or not read.party) and _is_from(order, operator, location):
            return order
        return Sender(operator, location, order.list_id, order.party or read.party)

    def stamp(self, values: Values, sender: Sender) -> list[bytes]:
        """Put the sender's fields among a request's values. Returns the 518 that must go ahead, if any."""
        values["SenderID"], values["Location"] = sender.operator, sender.location
        values["PartyDetailsListReqID"] = sender.list_id
        if "ManualOrderIndicator" not in values:
            values["ManualOrderIndicator"] = self._settings.sender.get("ManualOrderIndicator", 0)
        if sender.list_id != ON_DEMAND:
            return []
        known = self._definitions.get(id(sender))
        if known is None:
            if len(self._definitions) >= _MAX_REMEMBERED:
                self._definitions.clear()
            known = self._definitions[id(sender)] = sender, self._define(sender)
        return [known[1]]

    def _text(self, read: Read, name: str, key: str, of_order: bytes) -> bytes:
        value = read.values.get(name) or of_order or self._settings.sender.get(name)
        if not isinstance(value, bytes):
            raise UntranslatableError(
                f"{_label_of(name)} is missing; send it, or have route.exchange.defaults.{key} set"
            )
        return value

    def _define(self, sender: Sender) -> bytes:
        values = self._settings.party | sender.party | {"ListUpdateAction": b"A"}
        if table.TAKE_UP_FIRM in values:
            values.setdefault("CmtaGiveupCD", b"G")
        elif table.TAKE_UP_ACCOUNT in values:
            raise UntranslatableError(
                f"{_label_of(table.TAKE_UP_ACCOUNT)} is for a give-up; name the firm that takes it up too"
            )
        parties = {_EXECUTING_FIRM: self._settings.firm_id, _OPERATOR: sender.operator}
        for name, role in _ROLES.items():
            if isinstance(party_id := values.get(name), bytes):
                try:
                    parties[role] = check_text(party_id, _PARTY_ID_BYTES)
                except ValueError as error:
                    raise UntranslatableError(f"{_label_of(name)} {error}") from None
        entries: list[Values] = [
            {"PartyDetailID": it, "PartyDetailRole": role} for role, it in parties.items()
        ]
        return write_frame(templates.PARTY_DETAILS_DEFINITION_REQUEST, values, entries)


def _is_from(sender: Sender, operator: bytes, location: bytes) -> bool:
    return sender.operator == operator and sender.location == location


def _label_of(field: str) -> str:
    rows = [row for row in (*table.SENDER_ROWS, *table.PARTY_ROWS) if row.field == field]
    return f"{rows[0].name} ({' or '.join([str(row.tag) for row in rows])})"

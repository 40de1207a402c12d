"""The desk's day in FIX 4.4. An order's replaces, its cancel and its reports follow the order's layout."""

import random
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from relay.day import SEED, Action, Event, Instrument, Order, Report, Request
from relay.script import ID_DIGITS, STAMP_BYTES, Fill, Message, Slot, Step

LAYOUTS = 300
COMPONENTS_SHARE = 0.4
PARTIES_SHARE = 0.3


class Id(NamedTuple):
    requests_ago: int = 0
    suffix: str = ""


class Now:
    """Stands for the time of sending."""


Field = tuple[int, object]

_HEADER = {50: "OPERATOR7", 142: "US,IL"}
_OPTIONAL = {
    15: "USD",
    21: "1",
    58: "hedge 7",
    59: "0",
    77: "O",
    526: "OMS-88213407",
    528: "A",
    581: "1",
    582: "4",
    583: "BASKET-12",
    1028: "N",
}
_NOT_IN_A_CANCEL = {15, 21, 40, 44, 59, 77, 528, 581, 582, 583}
_NOT_IN_A_REPORT = {*_HEADER, 528, 581, 582, 583, 1028}
_PARTIES = (("ACME", 1), ("CLEARER9", 4), ("TRADER-JK", 12))  # with their roles
# An instrument's tags stay together under 55, as a party group's do under 453.
_USUAL = (37, 11, 41, 17, 150, 39, 1, 55, 54, 60, 38, 40, 44, 32, 31, 151, 14, 6)


class Layout(NamedTuple):
    tags: tuple[int, ...]  # all that its messages may have, in their order
    by_components: bool = False
    parties: int = 0


def layouts(count: int) -> list[Layout]:
    """Distinct, each with its own optional tags and its own order of tags. The first is of average length."""
    chance = random.Random(SEED)
    found = {Layout((*_HEADER, *_USUAL, 15, 21, 58, 59, 77, 526, 528, 581, 583, 1028)): None}
    while len(found) < count:
        header, optional = ([tag for tag in it if chance.random() < 0.5] for it in (_HEADER, _OPTIONAL))
        parties = chance.randint(1, len(_PARTIES)) if chance.random() < PARTIES_SHARE else 0
        body = [*_USUAL, *optional, *([453] if parties else [])]
        chance.shuffle(body)
        found[Layout((*header, *body), chance.random() < COMPONENTS_SHARE, parties)] = None
    return list(found)


def steps(requests: Iterable[Request], layout_count: int = LAYOUTS) -> list[Step]:
    choices = layouts(layout_count)
    return [_step(request, choices[request.order.layout % layout_count]) for request in requests]


def _step(request: Request, layout: Layout) -> Step:
    order = request.order
    instrument = _instrument(order.instrument, layout)
    if request.action is Action.RFQ:
        return [_message("R", [(131, Id()), (146, 1), *instrument]), _message("b", [(131, Id()), (297, 0)])]
    if request.action is Action.CROSS:
        fields: list[Field] = [(548, Id()), (549, 3), (550, 0), (552, 2)]
        for side in (report.order for report in request.reports[:2]):
            fields += [(54, _side(side)), (11, Id(0, _side(side))), (1, side.account), (38, side.quantity)]
        first = _message("s", [*fields, *instrument, (60, Now), (40, 2), (44, order.price)])
    else:
        values = _terms(request, order)
        if request.action is not Action.ORDER:
            values |= {41: Id(request.since_previous), 37: Id(request.since_first)}
        if request.action is Action.CANCEL:
            values = {tag: value for tag, value in values.items() if tag not in _NOT_IN_A_CANCEL}
        first = _message(request.action.value, _arranged(values, order, layout))
    return [first, *(_report(request, report, layout) for report in request.reports)]


def _report(request: Request, report: Report, layout: Layout) -> Message:
    order = report.order
    leaves = 0 if report.event is Event.CANCELLED else order.quantity - order.filled
    status = 4 if report.event is Event.CANCELLED else 0 if not order.filled else 1 if leaves else 2
    values = {tag: value for tag, value in _terms(request, order).items() if tag not in _NOT_IN_A_REPORT}
    values |= {
        37: Id(request.since_first, _side(order) if request.action is Action.CROSS else ""),
        17: Id(0, report.event.value + _side(order)),
        150: report.event.value,
        39: status,
        151: leaves,
        14: order.filled,
        6: order.price if order.filled else 0,
    }
    if report.event is Event.TRADE:
        values |= {32: report.last_quantity, 31: order.price}
    elif report.event is not Event.NEW:
        values[41] = Id(request.since_previous)
    fields = _arranged(values, order, layout)
    if request.action is Action.CROSS:
        fields.append((548, Id()))
    return _message("8", fields, report.event.value)


def _side(order: Order) -> str:
    return "1" if order.buys else "2"


def _terms(request: Request, order: Order) -> dict[int, object]:
    own_id = Id(0, _side(order) if request.action is Action.CROSS else "")
    terms = {11: own_id, 1: order.account, 54: _side(order), 60: Now, 38: order.quantity, 44: order.price}
    return {**_HEADER, **_OPTIONAL, **terms, 40: 2}


def _arranged(values: dict[int, object], order: Order, layout: Layout) -> list[Field]:
    fields: list[Field] = []
    for tag in layout.tags:
        if tag == 55:
            fields += _instrument(order.instrument, layout)
        elif tag == 453:
            fields.append((453, layout.parties))
            for party, role in _PARTIES[: layout.parties]:
                fields += [(448, party), (447, "D"), (452, role)]
        elif tag in values:
            fields.append((tag, values[tag]))
    return fields


def _instrument(instrument: Instrument, layout: Layout) -> list[Field]:
    if not layout.by_components:
        return [(55, instrument.symbol)]
    if instrument.strike is None:
        return [(55, instrument.root), (167, "FUT"), (200, instrument.month)]
    option = [(201, int(instrument.is_call)), (202, instrument.strike)]
    return [(55, instrument.root), (167, "OPT"), (200, instrument.month), *option]


def _message(msg_type: str, fields: Sequence[Field], exec_type: str = "\0") -> Message:
    text, slots = "", []
    for tag, value in fields:
        text += f"{tag}="
        if isinstance(value, Id):
            slots.append(Slot(Fill.ID_TEXT, len(text), value.requests_ago))
            value = "0" * ID_DIGITS + value.suffix
        elif value is Now:
            slots.append(Slot(Fill.STAMP_TEXT, len(text)))
            value = "0" * STAMP_BYTES
        text += f"{value}\x01"
    return Message(ord(msg_type) * 256 + ord(exec_type), text.encode(), tuple(slots))

"""The layout of a rule file. The shipped rulebook, the product catalogue and users' files all share it."""

import re
from datetime import date, time
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gateway.inputs.schema import Model
from gateway.rulebook.editions import CROSS_TYPES, Condition
from gateway.rulebook.terms import CrossProtocol, Kind


def _whole_minute(at: time) -> time:
    if at.second or at.microsecond or at.tzinfo:
        raise ValueError('must be a whole minute of exchange time, like "08:30"')
    return at


def _plain(text: str) -> str:
    # Names and doubts reach FIX fields and metric labels.
    if not text or not (text.isascii() and text.isprintable()):
        raise ValueError("must be one line of plain ASCII text")
    return text


def _root(root: str) -> str:
    if not (root.isascii() and root.isalnum()):
        raise ValueError(f'"{root}" is not a product root: letters and digits only, like "OZC"')
    return root.upper()


def _group_name(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9][a-z0-9_-]*", name):
        raise ValueError('a group is named in lower-case letters, digits and hyphens, like "cme-fx"')
    return name


def _as_text(name: object) -> object:
    return name.isoformat() if isinstance(name, date) else name  # an edition's name without its quotes


def _no_number(day: object) -> object:
    if isinstance(day, int | float):  # which pydantic would take for a Unix time
        raise ValueError("must be a date like 2027-01-04")
    return day


Minute = Annotated[time, AfterValidator(_whole_minute)]
Text = Annotated[str, AfterValidator(_plain)]
Name = Annotated[Text, BeforeValidator(_as_text)]
Root = Annotated[str, AfterValidator(_root)]
Day = Annotated[date, BeforeValidator(_no_number)]
Opens = Annotated[list[Minute], Field(min_length=1)]
Seconds = Annotated[Decimal, Field(ge=0, le=3600)]


class EditionHeader(Model):
    name: Name
    notice: Text | None = None
    effective: Day | None = None
    based_on: Name | None = None
    summary: str | None = None
    rests_on: Text | None = None
    allocation: Literal["BPM", "BPVM"] | None = None


class Cells(Model):
    groups: Annotated[list[str], Field(min_length=1)]
    kinds: Annotated[list[Kind], Field(min_length=1)]


class Withdraw(Cells):
    protocol: CrossProtocol


class Permit(Withdraw):
    min_wait_s: Seconds | None = None
    max_wait_s: Seconds | None = None
    bpm_percent: Annotated[int, Field(ge=0, le=100)] | None = None
    condition: Condition | None = None
    doubt: Text | None = None
    default: bool | None = None

    @model_validator(mode="after")
    def _fits_the_protocol(self) -> Self:
        needed = {"G": ["min_wait_s"], "C": ["bpm_percent"]}.get(self.protocol, ["min_wait_s", "max_wait_s"])
        given = [key for key in ("min_wait_s", "max_wait_s", "bpm_percent") if getattr(self, key) is not None]
        if given != needed:
            raise ValueError(
                f"{self.protocol.label} takes {' and '.join(needed)}; found {', '.join(given) or 'none'}"
            )
        if self.max_wait_s is not None and self.max_wait_s <= (self.min_wait_s or 0):
            raise ValueError("max_wait_s must be more than min_wait_s")
        if self.protocol is CrossProtocol.G and Kind.OPTION in self.kinds:
            raise ValueError('G-Cross is never permitted in options; kinds must be ["future"]')
        if self.default is not None and self.protocol not in CROSS_TYPES:
            raise ValueError("default says how an RFC is run, so it belongs to a C-Cross or an R-Cross")
        return self


class LaterHours(Model):
    first_day: Day = Field(validation_alias="from")
    trade_date_rolls: Minute
    opens: Opens
    pre_opens: list[Minute] = Field(default_factory=list)


class Group(Model):
    title: str | None = None
    opens: Opens | None = None
    pre_opens: list[Minute] | None = None
    new_hours: LaterHours | None = None
    like: str | None = None


class Product(Model):
    group: str
    futures: list[Root] = Field(default_factory=list)
    options: list[Root] = Field(default_factory=list)
    a_cross_listed: bool = False


class Exposure(Model):
    first_trade_date: Day = Field(validation_alias="from")
    kinds: list[Kind]
    exposure_s: Seconds
    note: Text


class Figures(Model):
    """The [values] table. A file gives only the values that it changes."""

    rfq_memory_s: Seconds | None = None
    sequence_gap_s: Seconds | None = None
    pre_cross_s: Seconds | None = None
    future_exposure_s: Seconds | None = None
    option_exposure_s: Seconds | None = None
    shorter_exposure: Exposure | None = None
    wait_from_open: bool | None = None


class RuleFile(Model):
    format: Literal[1, 2] = 1
    values: Figures = Figures()
    group: dict[Annotated[str, AfterValidator(_group_name)], Group] = Field(default_factory=dict)
    product: list[Product] = Field(default_factory=list)
    edition: EditionHeader | None = None
    withdraw: list[Withdraw] = Field(default_factory=list)
    permit: list[Permit] = Field(default_factory=list)
    prohibit: list[Cells] = Field(default_factory=list)

    @model_validator(mode="after")
    def _names_its_edition(self) -> Self:
        if not self.model_fields_set:  # as when a reload catches it half written
            raise ValueError("the file is empty; it needs at least: format = 2")
        if self.edition is None and (self.withdraw or self.permit or self.prohibit):
            raise ValueError("add an [edition] table with the name of the edition that this file changes")
        return self

    @model_validator(mode="after")
    def _fits_its_format(self) -> Self:
        added_in_2 = {
            "edition.rests_on": self.edition and self.edition.rests_on,
            "values.shorter_exposure": self.values.shorter_exposure,
            **{f"permit[{n}].default": permit.default for n, permit in enumerate(self.permit, 1)},
            **{f"group.{name}.new_hours": group.new_hours for name, group in self.group.items()},
        }
        for key, value in added_in_2.items():
            if self.format == 1 and value is not None:
                raise ValueError(f"{key}: this key needs format = 2 at the top of the file")
        return self


class CalendarHours(Model):
    zone: str
    trade_date_rolls: Minute
    session_opens: Minute
    pre_open_starts: Minute | None = None
    overnight_from: Minute
    overnight_through: Minute


class TransitionDates(Model):
    first: Day = Field(validation_alias="from")
    last: Day = Field(validation_alias="through")
    editions: tuple[Name, Name]


class Amended(Model):
    """Format 1's way to say that `table` followed `newest`, on an unknown day."""

    newest: str
    table: str


class BaseFile(RuleFile):
    """The shipped rule.toml, which alone has the calendar."""

    calendar: CalendarHours
    transition: TransitionDates | None = None
    amended: Amended | None = None

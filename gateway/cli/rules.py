"""`crossgate rules`: looking the rule up."""

import json
import re
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.clock import SECOND, read_clock
from gateway.errors import InputError

if TYPE_CHECKING:
    from gateway.rulebook.editions import Edition
    from gateway.rulebook.reference import Reference
    from gateway.rulebook.rulebook import Rulebook

app = typer.Typer(help="Look up Rule 539.C as it is enforced.", no_args_is_help=True)


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


ConfigOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Use this config's edition, rule files and instruments.")
]
InstrumentsOption = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help="An instruments file. May be repeated.")
]
EditionOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="An edition's name. Default: that of the trade date.")
]
AtOption = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="Like 2017-03-01T07:45 (Chicago time) or 2017-03-01T13:45Z. Default: now."
    ),
]
FormatOption = Annotated[Format, typer.Option("--format", case_sensitive=False, help="How to print it.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Short for --format json.")]

_FIX_TIME = re.compile(r"[0-9]{8}-[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?")
_FRACTION = re.compile(r"(?<=:[0-9]{2}:[0-9]{2})[.,]([0-9]+)")
_YEARS = range(1971, 2200)


@app.command()
def explain(
    symbol: Annotated[list[str], typer.Argument(metavar="SYMBOL", help="A Globex symbol or a security ID.")],
    at: AtOption = None,
    config: ConfigOption = None,
    instruments: InstrumentsOption = None,
    edition: EditionOption = None,
    output: FormatOption = Format.TABLE,
    as_json: JsonOption = False,
) -> None:
    """May this be crossed, how, and after what wait."""
    from gateway.cli.views import rules as rules_view
    from gateway.rulebook import explain as answers
    from gateway.rulebook.terms import Reason

    reference = _load(config, instruments or (), edition)
    wall_ns = _instant(at, reference.rulebook.calendar.zone)
    name = " ".join(symbol)  # an option's symbol has a space, and needs no quotes
    answer = answers.explain(name, wall_ns, reference.rulebook, reference.instruments)
    if answer["reason"] == Reason.UNKNOWN_INSTRUMENT:
        raise InputError(f"{answer['reason']}: {name!a}: {answer['detail']}")
    if not _printed_json(answer, output, as_json):
        rules_view.show_answer(answer, reference.rulebook.calendar.local(wall_ns))


@app.command()
def table(
    at: AtOption = None,
    config: ConfigOption = None,
    edition: EditionOption = None,
    output: FormatOption = Format.TABLE,
    as_json: JsonOption = False,
) -> None:
    """Every permitted protocol, by product group."""
    from gateway.cli.views import rules as rules_view
    from gateway.rulebook import explain as answers

    rulebook = _load(config, (), edition).rulebook
    found = rulebook.edition_at(_instant(at, rulebook.calendar.zone))
    if found is None:
        raise InputError(f"--at: no edition covers {at}; the first is {rulebook.editions[0].name}")
    answer = answers.table(found)
    if not _printed_json(answer, output, as_json):
        rules_view.show_table(answer, rulebook)


@app.command()
def diff(
    before: Annotated[str, typer.Argument(metavar="A", help="An edition's name.")],
    after: Annotated[str, typer.Argument(metavar="B", help="Another.")],
    config: ConfigOption = None,
    output: FormatOption = Format.TABLE,
    as_json: JsonOption = False,
) -> None:
    """What changes from one edition to another."""
    from gateway.cli.views import rules as rules_view
    from gateway.rulebook import explain as answers

    rulebook = _load(config, (), None).rulebook
    answer = answers.diff(_edition(rulebook, before), _edition(rulebook, after))
    if not _printed_json(answer, output, as_json):
        rules_view.show_diff(answer)


def _load(config: Path | None, instruments: Sequence[Path], edition: str | None) -> "Reference":
    from gateway.inputs.config import load_config
    from gateway.inputs.reference import load_reference

    return load_reference(load_config(config) if config else None, instruments=instruments, edition=edition)


def _edition(rulebook: "Rulebook", name: str) -> "Edition":
    from gateway.inputs.schema import choices

    if edition := rulebook.edition(name):
        return edition
    raise InputError(f'there is no edition "{name}"; {choices(name, (e.name for e in rulebook.editions))}')


def _instant(text: str | None, zone: tzinfo) -> int:
    """ISO 8601, in the exchange's time unless it has an offset; or a FIX timestamp, which is UTC."""
    if text is None or text == "now":
        return read_clock().wall_ns
    text = text.strip()
    fraction = _FRACTION.search(text)  # datetime would drop its nanoseconds
    try:
        moment = datetime.fromisoformat(_FRACTION.sub("", text).upper())
    except ValueError:
        moment = datetime.min
    if moment.year not in _YEARS:
        raise InputError(
            f"--at: {text!a} is not a time like 2017-03-01T07:45 (Chicago), 2017-03-01T13:45Z or "
            "20170301-13:45:00 (FIX, UTC)"
        )
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC if _FIX_TIME.fullmatch(text) else zone)
    return int(moment.timestamp()) * SECOND + (int(fraction[1][:9].ljust(9, "0")) if fraction else 0)


def _printed_json(answer: dict[str, Any], output: Format, as_json: bool) -> bool:
    if as_json or output is Format.JSON:
        typer.echo(json.dumps(answer, indent=2))
        return True
    return False

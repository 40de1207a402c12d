"""Loading the consent register: a CSV of account, from and until."""

import re
from collections.abc import Iterable
from datetime import date, datetime
from pathlib import Path

from gateway.errors import InputError
from gateway.inputs.table import read_table, reject_reformatted
from gateway.rulebook.consent import Consent, ConsentRegister

_TIME = re.compile(r"[T ]0?0:00(:00(\.0+)?)?Z?$| 12:00(:00)? AM$")  # midnight, as spreadsheets add it
_DAY_AND_MONTH = re.compile(r"([0-9]{1,2})([/.-])([0-9]{1,2})\2([0-9]{4})")
_SPELLINGS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")


def load_consent(path: Path) -> ConsentRegister:
    rows = list(read_table(path, ("account", "from", "until")))
    day_first = _day_first(cell for _, row in rows for cell in row[1:])
    consents = []
    for line, (account, first, last) in rows:
        try:
            consents.append(_consent(account, first, last, day_first))
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    return ConsentRegister(consents)


def _consent(account: str, first: str, last: str, day_first: bool | None) -> Consent:
    if not account:
        raise ValueError("the account is empty")
    if not account.isprintable():
        raise ValueError(f"account {account!a} has a line break or a hidden character; type it again")
    reject_reformatted("account", account)
    if not first:
        raise ValueError("from is empty; give the first trade date of the consent, as YYYY-MM-DD")
    consent = Consent(account, _date(first, day_first), _date(last, day_first) if last else date.max)
    if consent.last < consent.first:
        raise ValueError(f"until ({consent.last}) is before from ({consent.first})")
    return consent


def _day_first(cells: Iterable[str]) -> bool | None:
    """Whether the file writes 31/01/2027 or 01/31/2027, if its dates show one and only one of these."""
    matches = [match for cell in cells if (match := _DAY_AND_MONTH.fullmatch(_TIME.sub("", cell)))]
    day_first = any(int(match[1]) > 12 for match in matches)
    month_first = any(int(match[3]) > 12 for match in matches)
    return None if day_first == month_first else day_first


def _date(cell: str, day_first: bool | None) -> date:
    text = _TIME.sub("", cell)
    spellings: tuple[str, ...] = _SPELLINGS
    if match := _DAY_AND_MONTH.fullmatch(text):
        if day_first is None and int(match[1]) != int(match[3]):
            raise ValueError(f'the file does not show if "{cell}" is day or month first; write YYYY-MM-DD')
        spellings = ("%d %m %Y" if day_first else "%m %d %Y",)
    elif re.fullmatch(r"[0-9]{8}", text):
        spellings = ("%Y%m%d",)
    for spelling in spellings:
        try:
            return datetime.strptime(re.sub(r"[\s,./-]+", " ", text), spelling).date()
        except ValueError:
            continue
    raise ValueError(f'"{cell}" is not a date with a four-digit year and no time of day; write YYYY-MM-DD')

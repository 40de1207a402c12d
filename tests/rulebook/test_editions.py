"""Every cell of every edition, against expectations written from the notices rather than the data files."""

import csv
from datetime import datetime
from itertools import product
from zoneinfo import ZoneInfo

import pytest

from gateway.clock import SECOND
from gateway.inputs.rules.rulebook import load_rulebook
from gateway.rulebook.explain import table
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.terms import CrossProtocol, Kind

EDITIONS = (
    "2014-08-25",
    "2016-04-11",
    "2016-06-06",
    "2018-01-08",
    "2020-04-06",
    "later-table",
    "2024-04-19",
    "2026-02-23",
)

# A column for each edition; " repeats the one before. A number is the wait, or C-Cross's percentage.
# * is overnight only, + is listed instruments only, - is no protocol, and X is prohibited outright.
EXPECTED = """
cbot-agriculture     future | X       | "       | "           | G5 R5   | "  | G5 C0  | "  | "
cbot-agriculture     option | R15*    | "       | "           | R5      | "  | C50    | "  | C50 R5
cbot-biofuels        future | G5      | "       | "           | "       | "  | "      | "  | "
cbot-biofuels        option | R15     | "       | "           | "       | "  | "      | "  | "
cbot-commodity-index future | G5      | "       | "           | "       | "  | "      | "  | "
cbot-commodity-index option | -       | "       | "           | "       | "  | "      | "  | "
cbot-equity          future | G5      | "       | "           | "       | "  | "      | "  | "
cbot-equity          option | R5      | C0      | "           | "       | "  | "      | "  | "
cbot-invoice-spreads future | G5      | "       | G5 C50      | "       | "  | "      | "  | "
cbot-invoice-spreads option | -       | "       | "           | "       | "  | "      | "  | "
cbot-rates           future | G5      | "       | G5 C0       | "       | "  | "      | "  | "
cbot-rates           option | R15     | C20     | "           | "       | "  | C45    | "  | C45 R15
cbot-real-estate     future | G5      | "       | "           | "       | "  | "      | "  | "
cbot-real-estate     option | -       | "       | "           | "       | "  | "      | "  | "
cbot-swap-futures    future | G5      | "       | G5 C40      | "       | "  | "      | "  | "
cbot-swap-futures    option | -       | "       | "           | "       | "  | "      | "  | "
cme-agriculture      future | G5      | "       | "           | G5 R5   | "  | G5 C0  | "  | "
cme-agriculture      option | R15     | "       | "           | R5      | "  | C50    | "  | C50 R5
cme-commodity-index  future | G5      | "       | "           | "       | "  | "      | "  | "
cme-commodity-index  option | R15     | "       | "           | "       | "  | -      | "  | "
cme-crypto           future | G5      | "       | "           | "       | "  | "      | "  | "
cme-crypto           option | -       | "       | "           | "       | C0 | -      | C0 | "
cme-dairy            future | G5      | "       | "           | G5 R5   | "  | "      | "  | "
cme-dairy            option | R15     | "       | "           | R5      | "  | "      | "  | C50 R5
cme-equity           future | G5      | "       | "           | "       | "  | "      | "  | "
cme-equity           option | R5      | C0      | "           | "       | "  | "      | "  | "
cme-fx               future | G5      | G5 A15  | G5 A15 C0   | "       | "  | G5 C50 | "  | "
cme-fx               option | R15     | A15 C20 | "           | "       | "  | C50    | "  | "
cme-rates            future | G5      | "       | G5 C0       | "       | "  | "      | "  | "
cme-rates            option | R15     | C20     | "           | "       | "  | C45    | "  | C45 R15
cme-real-estate      future | G5      | "       | "           | "       | "  | "      | "  | "
cme-real-estate      option | R15     | "       | "           | "       | -  | "      | "  | "
cme-weather          future | G5      | "       | "           | "       | "  | "      | "  | "
cme-weather          option | R15     | "       | "           | "       | "  | "      | "  | "
comex-metals         future | G5 A5+  | "       | "           | G5 A5   | "  | G5     | "  | "
comex-metals         option | A5+ R5  | A5+ R15 | "           | A5 R15  | "  | R15    | "  | "
nymex-energy         future | G5 A5+  | "       | "           | G5 A5   | "  | G5     | "  | "
nymex-energy         option | A5+ R5  | A5+ R15 | "           | A5 R15  | "  | R15    | "  | "
nymex-metals         future | G5 A5+  | "       | "           | G5 A5   | "  | G5     | "  | "
nymex-metals         option | A5+ R5  | A5+ R15 | "           | A5 R15  | "  | R15    | "  | "
nymex-softs          future | G5 A5+  | G5 A5   | "           | "       | "  | G5     | "  | "
nymex-softs          option | A5+ R5  | R15     | "           | A5 R15  | "  | -      | "  | "
"""


def expected_cells(edition):
    for line in EXPECTED.strip().splitlines():
        cell, *columns = (part.strip() for part in line.split("|"))
        latest = next(c for c in reversed(columns[: EDITIONS.index(edition) + 1]) if c != '"')
        yield *cell.split(), latest.split()


def spelled(permission):
    if permission.protocol == "C":
        assert (permission.min_wait_ns, permission.max_wait_ns) == (0, None)
        return f"C{permission.bpm_percent}"
    assert permission.max_wait_ns == (None if permission.protocol == "G" else 30 * SECOND)
    return f"{permission.protocol}{permission.min_wait_ns / SECOND:g}"


@pytest.mark.parametrize("edition", EDITIONS)
def test_every_cell_permits_and_forbids_what_the_notice_says(edition):
    rulebook = load_rulebook(edition=edition)
    cells = list(expected_cells(edition))
    assert {(group, kind) for group, kind, _ in cells} == set(product(rulebook.groups, Kind))
    for (group, kind, entries), night, listed in product(cells, (True, False), (True, False)):
        moment = datetime(2017, 3, 1, 2 if night else 12, tzinfo=ZoneInfo("America/Chicago"))
        ruling = rulebook.ruling(Instrument("X", group, Kind(kind), listed), int(moment.timestamp()) * SECOND)
        closed = ("X", "-", *(() if night else ("*",)), *(() if listed else ("+",)))
        wanted = [entry.rstrip("*+") for entry in entries if not entry.endswith(closed)]
        case = (group, kind, night, listed)
        assert [spelled(permission) for permission in ruling.permitted.values()] == wanted, case
        reason = (
            {"X": "PRODUCT_PROHIBITED", "*": "PROHIBITED_HOURS"}.get(entries[0][-1]) if not wanted else None
        )
        for protocol in CrossProtocol:
            objection = ruling.objection(protocol)
            if protocol in ruling.permitted:
                assert objection is None, case
            else:
                assert objection.reason == (reason or "PROTOCOL_INELIGIBLE"), case
                assert objection.detail.isascii()
                assert all(other.label in objection.detail for other in ruling.permitted), case


def test_editions_name_their_notice_and_allocation():
    assert [(e.name, e.notice.split()[0], e.allocation) for e in load_rulebook().editions] == [
        ("2014-08-25", "RA1404-5", "BPM"),
        ("2016-04-11", "RA1602-5", "BPM"),
        ("2016-06-06", "RA1608-5", "BPM"),
        ("2018-01-08", "RA1718-5", "BPM"),
        ("2020-04-06", "RA1718-5", "BPM"),
        ("2024-04-19", "RA2401-5,", "BPVM"),
        ("2026-02-23", "CME", "BPVM"),
        ("later-table", "CME's", "BPVM"),
    ]


@pytest.mark.reference
def test_the_data_files_match_the_reference_table(reference_dir):
    def comparable(row):
        row = {key: "" if value is None else str(value) for key, value in row.items()}
        return row | {
            "doubt": bool(row["doubt"]),
            "min_wait_s": row["min_wait_s"] or "0",
            "default": row["default"] in ("yes", "True"),
        }

    with (reference_dir / "crossing-table.csv").open() as file:
        theirs = [comparable(row) for row in csv.DictReader(file)]
    ours = [
        comparable({"edition": e.name, **row}) for e in load_rulebook().editions for row in table(e)["rows"]
    ]

    def place(row):
        return row["edition"], row["product_group"], row["kind"], row["protocol"]

    assert sorted(ours, key=place) == sorted(theirs, key=place)

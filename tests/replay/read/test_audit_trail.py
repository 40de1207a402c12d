"""CME's audit trail, as firms save it."""

import csv
import io
import json
from datetime import datetime

import openpyxl
import pytest

from gateway.errors import InputError
from gateway.fix.wire.message import parse
from gateway.replay.read.formats.audit_trail.spelling import AmbiguousError, Spelling, quantity
from gateway.replay.read.tally import Flaw
from tests.replay.support import crossgate_replay, read, replayed

HEADER = [
    "Sending Timestamps",
    "Message Direction",
    "Session ID",
    "Message Type",
    "Instrument",
    "Order Flow ID",
    "CME Globex Order ID",
    "Client Order ID",
    "Order Request ID",
    "Buy/Sell Indicator",
    "Quantity",
    "Limit Price",
    "Order Type",
    "Fill Price",
    "Fill Quantity",
    "Cross ID",
    "Quote Request ID",
    "Party Details List Request ID",
    "Account Number",
]


def row(at, msg_type, **cells):
    """The keywords are the starts of columns' names."""
    direction = "FROM CME" if msg_type[0] in "89bj" else "TO CME"
    cells |= {
        "sending": f"20190312-14:{10 + at // 60:02.0f}:{at % 60:06.3f}",
        "message_d": direction,
        "message_t": msg_type,
    }
    cells.setdefault("session", "ABC")
    titles = [title.lower().replace(" ", "_") for title in HEADER]
    return [next((str(it) for name, it in cells.items() if title.startswith(name)), "") for title in titles]


def rfq(at, rfq_id, status=0, instrument="LOK9 C5500"):
    return [row(at, "R", instrument=instrument, quote=rfq_id), row(at + 0.002, f"b--{status}", quote=rfq_id)]


def cross(at, cross_id, instrument="LOK9 C5500", **more):
    terms = {"instrument": instrument, "quantity": 10, "limit": 1.5, "cross": cross_id, **more}
    return [row(at, "s", client=f"{cross_id}-{side}", buy=side, **terms) for side in (1, 2)]


def order(at, msg_type, order_id, side, price, **more):
    terms = {"instrument": "ESM9", "quantity": 5, "order_type": 2, **more}
    return row(at, msg_type, client=order_id, buy=side, limit=price, **terms)


START = row(-600, "R", instrument="ESM9")  # so early that no RFQ can lie before the file
DAY = [
    START,
    *rfq(1, 11),
    *cross(20, 1),
    *rfq(21, 12),
    *cross(25, 2),
    order(40, "D", "A", 1, 2790.25, order_flow="f1", account="FÜND"),
    order(41, "G", "B", 1, 2800.5, order_flow="f1"),
    order(42, "D", "C", 2, 2800.25, order_flow="f2"),
]
OUTCOMES = ["1 compliant", "2 violation TOO_EARLY", "alert UNDECLARED_CROSS"]


def text(rows=DAY, header=HEADER, **dialect):
    csv.writer(out := io.StringIO(), **dialect).writerows([header, *rows])
    return out.getvalue()


def workbook(rows):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("March")
    for cells in ([], ["Audit trail"], HEADER):
        sheet.append(cells)
    for stamp, *cells in rows:
        numbers = [float(it) if it.replace(".", "").isdigit() else it or None for it in cells]
        sheet.append([datetime.strptime(stamp, "%Y%m%d-%H:%M:%S.%f"), *numbers])
    book.save(out := io.BytesIO())
    return out.getvalue()


@pytest.fixture
def saved(tmp_path):
    def save(content, name="trail.csv"):
        (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def outcomes(*arguments):
    decisions = replayed(*arguments).decisions
    named = ((it["verdict"] != "alert" and it["cross_id"], it["verdict"], it["reason"]) for it in decisions)
    return [" ".join(filter(None, words)) for words in named]


def fields(path, msg_type, *tags):
    messages = [parse(it.raw) for it in read(path).entries if it.msg_type == msg_type.encode()]
    return [tuple(message.text(tag) for tag in tags) for message in messages]


SAVED = {
    "plain": text(),
    "German Excel": text([[it.replace(".", ",") for it in cells] for cells in DAY], delimiter=";").encode(
        "cp1252"
    ),
    "Unicode text": text(delimiter="\t").encode("utf-16"),
    "an odd separator, all quoted": text(delimiter="~", quoting=csv.QUOTE_ALL, lineterminator="\r"),
    "titles, blanks and a total": "\ufeffsep=,\nAudit trail, March\n\n"
    + text([[], *DAY, [" "], ["Total", "", 9]]),
    "other columns' order and case": text([it[::-1] for it in DAY], [it.upper() for it in HEADER[::-1]]),
    "newest first": text(DAY[::-1]),
    "sorted by type": text(sorted(DAY, key=lambda cells: cells[3])),
    "two files joined": text(DAY[:5]) + text([it[::-1] for it in DAY[5:]], HEADER[::-1]),
    "American dates": text([[it[0].replace("20190312-14", "Mar 12, 2019 2") + " PM", *it[1:]] for it in DAY]),
    "a workbook": workbook(DAY),
}


@pytest.mark.parametrize("kind", SAVED)
def test_each_way_of_saving_gives_the_same_findings(saved, kind):
    assert outcomes(saved(SAVED[kind])) == OUTCOMES


def test_a_place_is_the_line_or_the_sheets_row(saved):
    for content, place in ((text(), "trail.csv:9"), (workbook(DAY), "trail.csv/March:11")):
        assert place in crossgate_replay(saved(content), "--format", "csv").stdout


def test_files_that_overlap_give_each_message_once(saved):
    assert outcomes(saved(text(DAY[:9])), saved(text(DAY[2:]), "later.csv")) == OUTCOMES


def test_the_ilink_2_layout(saved):
    header = [it.replace("Instrument", "Instrument Description") for it in HEADER] + ["Receiving Timestamps"]
    rows = [*rfq(1, 11, status=5), *cross(20, 1)]
    rows[1] = ["", *rows[1][1:3], "b\\5", *rows[1][4:], rows[1][0]]
    rows.append([rows[2][0], "FROM CLIENT", *rows[2][2:]])
    result = replayed(saved(text([START, *rows], header)))
    assert result.outcomes == ["1 violation NO_RFQ"]
    assert "1 rows of" in result.summary["warnings"][0]


def test_an_rfq_in_two_instruments_backs_a_cross_in_either(saved):
    rows = [row(1, "R", instrument=it, quote=11) for it in ("LOK9 C5500", "LOK9 P5000")]
    assert outcomes(saved(text([*rows, *cross(20, 1, "LOK9 P5000")]))) == ["1 compliant"]


def test_a_cross_with_one_side_on_record_is_judged(saved):
    assert outcomes(saved(text([START, *rfq(1, 11), cross(5, 1)[1]]))) == ["1 violation TOO_EARLY"]


def test_a_replace_is_linked_to_its_order_and_a_refused_one_is_undone(saved):
    rows = [
        order(1, "D", "A", 1, 100),
        order(2, "8--0", "A", 1, 100, cme=77),
        order(3, "G", "B", 1, 101, cme=77),
        row(4, "9--2", client="B", cme=77),
        order(5, "G", "C", 1, 102, cme=77, order_request=5),
        row(6, "j", order_request=5),
        order(7, "G", "D", 1, 103, cme=77),
    ]
    path = saved(text(rows))
    assert fields(path, "G", 11, 41) == [("B", "A"), ("C", "A"), ("D", "A")]
    assert fields(path, "j", 372, 379) == [("G", "C")]


def test_accounts_come_from_party_details_as_on_a_binary_route(saved):
    details = [row(1, "CX", party=0, account=it) for it in ("BUYER", "SELLER")]
    path = saved(text([*details, *cross(1, 1, party=0), order(2, "D", "A", 1, 100, party=7)]))
    buy, sell = (b"\x0154=%d\x0111=1-%d\x011=%b\x01" % it for it in ((1, 1, b"BUYER"), (2, 2, b"SELLER")))
    assert buy in read(path).raws[0] and sell in read(path).raws[0]
    assert fields(path, "D", 1) == [("list:7",)]


def test_a_fill_in_another_instrument_than_its_orders_is_a_leg(saved):
    fill = {"fill_p": 1, "fill_q": 5}
    rows = [order(1, it, "A", 1, 1, instrument="ESM9-ESU9", **fill) for it in ("D", "8--2")]
    path = saved(text([*rows, order(1, "8--2", "A", 1, "", **fill)]))
    assert fields(path, "8", 150, 32, 442) == [("F", "5", None), ("F", "5", "2")]


def test_rows_that_cannot_be_read_are_named(saved):
    rows = [*DAY, order(50, "D", "E", 1, "#REF!"), order(51, "D", "F", "", 1), row(52, "i"), row(53, "??")]
    rows.append(["00:54.0", *cross(54, 3)[0][1:]])
    tally = read(saved(text(rows))).tally
    assert tally.flaws == {Flaw.BAD_ROW: 3, Flaw.CUT_OFF_CROSS: 1}
    assert [
        warning.partition("trail.csv:")[2].removesuffix(". The row was skipped.")
        for warning in tally.warnings
    ] == [
        '14: the Limit Price "#REF!" cannot be read',
        "15: the Buy/Sell Indicator is empty",
        '17: the Message Type "??" cannot be read',
        '18: the Sending Timestamps "00:54.0" cannot be read',
    ]
    assert list(tally.unexamined.values()) == ["they are mass quotes"]


@pytest.mark.parametrize(
    ("content", "error"),
    [
        (text([]), "no row of a message"),
        (text().replace("Limit Price", "Px"), "trail.csv:1: this audit trail has no column Limit Price"),
        (
            text(cross(1, "1.23457E+17")[:1]),
            'trail.csv:2: a spreadsheet has rounded the Cross ID to "1.23457E',
        ),
        (text().replace(",A,", ',"A,'), "trail.csv:11: a quote is never closed"),
        (text().replace("20190312-", "03/12/2019 "), "trail.csv:2: .* Give --day-first or --month-first"),
        (
            workbook([[it[0], "", *it[2:]] for it in DAY]),
            "March:4: the Message Direction is empty, and no row",
        ),
    ],
    ids=range(6),
)
def test_what_would_mislead_is_refused(saved, content, error):
    with pytest.raises(InputError, match=error):
        read(saved(content))


def test_a_date_is_settled_by_a_later_row_or_by_an_option(saved):
    content = text().replace("20190312-", "03/12/2019 ")
    settled = content + text([row(1, "CX")]).replace("20190312-", "03/13/2019 ")
    assert replayed(saved(settled)).decisions[0]["time"].startswith("2019-03-12")
    for option, day in (("--month-first", "2019-03-12"), ("--day-first", "2019-12-03")):
        assert replayed(saved(content), option).decisions[0]["time"].startswith(day)


def spelling(*cells):
    return Spelling(lambda: iter(cells), lambda: iter(cells), None)


@pytest.mark.parametrize(
    "cell",
    [
        *("20261218-15:04:05.250", "2026-12-18T15:04:05.250Z", "2026/12/18 15:04:05,25", "20261218150405250"),
        *("2026-12-18 09:04:05.250-06:00", "2026-12-18 20:34:05.250 +0530", "12/18/26 9:04:05.250 AM CST"),
        *("18.12.2026 15:04:05.250", "18-Dec-26 15:04:05.250", "Fri, 18 December 2026 3:04:05.25 pm UTC"),
        *("20261218 - 15:04:05:250", "1797606245250", "1797606245.250", "46374.6278385417"),
    ],
)
def test_times(cell):
    assert spelling().time(cell)[1] == b"20261218-15:04:05.250"


@pytest.mark.parametrize(
    "cell", ["", "20261218", "12/18/2026 15:04", "2026-13-01 15:04:05", "2026-12-18 15:04:05 IST"]
)
def test_what_is_no_time_to_the_second(cell):
    with pytest.raises(ValueError):
        spelling().time(cell)


def test_numbers():
    cells = {
        "6,794.25": "6794.25",
        "6.794,25": "6794.25",
        "6 794,25": "6794.25",
        "(0.5)": "-0.5",
        "1E-03": "0.001",
    }
    assert {cell: spelling().price(cell) for cell in cells} == cells
    assert [spelling("9,125", other).price("9,125") for other in ("1,5", "1.5")] == ["9.125", "9125"]
    assert spelling("9.125").price("9.125") == "9.125"
    with pytest.raises(AmbiguousError):
        spelling("9,125").price("9,125")
    assert [quantity(it) for it in ("1,000", "1.000", "1000.0", "1 000,00")] == ["1000"] * 4


def test_an_audit_trail_cannot_be_played(saved):
    result = crossgate_replay(saved(text()), "--to", "127.0.0.1:9")
    assert (result.exit_code, "as they were sent" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("column", "later"),
    [
        ("Message Direction", "violation"),
        ("Message Type", "violation"),
        ("Sending Timestamps", "undetermined"),
    ],
)
def test_a_cross_whose_rfq_may_be_an_unreadable_row_is_undetermined(tmp_path, column, later):
    asked, answered = rfq(1, 11)
    asked[HEADER.index(column)] = "?"
    rows = [START, asked, answered, *cross(20, 1), *cross(100, 2)]
    (tmp_path / "trail.csv").write_text(text(rows))
    first, second = json.loads(crossgate_replay(tmp_path / "trail.csv", "--format", "json").stdout)[
        "decisions"
    ]
    assert (first["verdict"], second["verdict"]) == ("undetermined", later)
    assert "trail.csv:3 cannot be read" in first["detail"]

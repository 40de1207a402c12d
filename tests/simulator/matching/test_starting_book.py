from decimal import Decimal
from pathlib import Path

import pytest

from gateway.errors import InputError
from gateway.inputs.reference import load_reference
from gateway.simulator.matching.book import Side
from gateway.simulator.matching.starting_book import read_starting_book
from tests.support.instruments import NOW_NS

HEADER = "symbol,side,price,quantity\n"


@pytest.fixture(scope="module")
def reference():
    return load_reference(None)


def test_the_example_loads(reference):
    orders = read_starting_book(Path(__file__).parents[3] / "examples" / "book.csv", reference, NOW_NS)
    assert orders[0] == ("OZCH7 C0450", Side.BUY, Decimal("12.25"), 40)


def test_a_european_spreadsheets_export_reads_the_same(tmp_path, reference):
    path = tmp_path / "book.csv"
    path.write_text(
        "My book\r\nQuantity;Symbol;Side;Price\r\n\r\n5,0;zch7-zck7;Offer;\u22128,5\r\n", "utf-16"
    )
    assert read_starting_book(path, reference, NOW_NS) == [("ZCH7-ZCK7", Side.SELL, Decimal("-8.5"), 5)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("NOPE,buy,1,1", "line 2: symbol 'NOPE' is not known"),
        ("ESH7,long,1,1", "line 2: side must be buy or sell"),
        ('ESH7,buy,"4,500",1', "line 2: price '4,500' could be read two ways"),
        ("ESH7,buy,1.23E+01,1", "line 2: price must be a number"),
        ("ESH7,buy,1,2.000", "line 2: quantity must be a whole number"),
        ("ESH7,buy,10,1\nesh7,sell,10,1", "line 3: this would trade with an earlier row"),
    ],
)
def test_a_mistake_is_named(tmp_path, reference, rows, message):
    path = tmp_path / "book.csv"
    path.write_text(HEADER + rows)
    with pytest.raises(InputError, match=message):
        read_starting_book(path, reference, NOW_NS)

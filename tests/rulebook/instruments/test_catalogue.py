"""Roots and strategy codes that the shipped catalogue must know."""

import pytest

from gateway.inputs.instruments.load import load_instruments
from tests.support.instruments import resolve

INSTRUMENTS = load_instruments()


def classify(symbol):
    instrument = resolve(INSTRUMENTS, symbol, None)
    return instrument and f"{' + '.join(instrument.groups)} {instrument.kind}"


def test_treasury_weeklies_of_every_weekday_and_tenor():
    roots = [f"{day}{tenor}{week}" for day in "VGWH" for tenor in "TFYXBU" for week in range(1, 6)]
    assert {classify(f"{root}H7 C1100") for root in roots} == {"cbot-rates option"}


@pytest.mark.parametrize(
    ("expected", "roots"),
    [
        ("cme-crypto future", "SOL MSL XRP MXP BFF EBM EEM ADA MCA AVA MAV SUI MSU LNK MLN XLM QBTC"),
        ("cme-crypto option", "P1A P5D W4A Y2B V1C"),
        ("cme-equity future", "ASR AQR MNK QSPX"),
        ("cme-equity option", "SDA"),
        ("cme-rates future", "TBF3"),
        ("cbot-rates future", "MTN MWN"),
        ("cbot-equity future", "QDOW"),
        ("cbot-agriculture future", "MZC MZS MZW MZL MZM"),
        ("comex-metals future", "1OZ SIC"),
        ("comex-metals option", "G1T G5R S2T R3S H4T H1R OMG 1MG 2WG 5FG"),
        ("nymex-metals option", "P1L PE5"),
        ("nymex-energy future", "MNG"),
        ("nymex-energy option", "NL1 XL5"),
    ],
)
def test_recent_products(expected, roots):
    suffix = "H7 C100" if expected.endswith("option") else "H7"
    assert {root: classify(root + suffix) for root in roots.split()} == dict.fromkeys(roots.split(), expected)


def test_a_strategy_code_that_is_also_a_root_adds_no_product():
    assert classify("BBH7") == "nymex-energy future"
    assert classify("SR3:BB H7-H8-H9") == "cme-rates future"

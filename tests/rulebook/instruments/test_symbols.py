import csv
import tomllib

import pytest

from gateway.inputs.instruments.load import load_instruments
from gateway.resources import CONFIG_DIR
from tests.support.instruments import resolve

INSTRUMENTS = load_instruments()

# Well-known roots by group: futures, then options.
KNOWN = {
    "cbot-agriculture": (
        "ZC ZS ZW ZL ZM KE ZO ZR XC XK XW MKC",
        "OZC OZS OZW OZL OZM OKE OZO OCD ZC1 ZS5 ZW4",
    ),
    "cbot-biofuels": ("EH", "OEH"),
    "cbot-commodity-index": ("AW DRS", ""),
    "cbot-equity": ("YM MYM", "OYM EYM YM2"),
    "cbot-rates": ("ZT Z3N ZF ZN TN ZB UB ZQ 2YY 10Y", "OZT OZF OZN OTN OZB OUB OZQ ZN1 ZB5 ZF4 WY1 WB2"),
    "cbot-real-estate": ("RX", ""),
    "cbot-swap-futures": ("N1S F1U YIY", ""),
    "cme-agriculture": ("LE HE GF LBR PRK", "LE HE GF LBR"),
    "cme-commodity-index": ("GD", ""),
    "cme-crypto": ("BTC MBT ETH MET", "BTC ETH"),
    "cme-dairy": ("DC CSC CB DY GDK GNF", "DC CSC CB DY GDK GNF"),
    "cme-equity": (
        "ES NQ RTY EMD MES MNQ M2K NKD NIY",
        "ES NQ RTO MES MNQ EW EW1 EW4 E1A E5C E2D QN1 QNE EX3",
    ),
    "cme-fx": ("6E 6J 6B 6A 6C 6S 6M 6N 6L 6Z M6E E7 RP RY", "EUU JPU GBU ADU CAU CHU 6E 2EU 5JY WE2 MO1"),
    "cme-rates": ("SR3 SR1 GE ESR", "SR3 SR1 S0 S2 S01 GE GE0"),
    "cme-real-estate": ("CUS NYM", ""),
    "cme-weather": ("H2 K4", "K4"),
    "comex-metals": ("GC SI HG MGC SIL QO ALI HRC", "OG SO HXE OG1 SO5 H1E G1W"),
    "nymex-energy": ("CL NG RB HO BZ MCL QM QG HH TTF", "LO ON LNE OB OH BZO LO1 LO5 LN2 MCO WAY"),
    "nymex-metals": ("PL PA", "PO PAO"),
    "nymex-softs": ("CJ KT TT YO", ""),
}


def classify(symbol):
    instrument = resolve(INSTRUMENTS, symbol, None)
    return instrument and f"{' + '.join(instrument.groups)} {instrument.kind}"


def test_well_known_roots():
    checked = 0
    for group, (futures, options) in KNOWN.items():
        for root in futures.split():
            assert {classify(f"{root}H7"), classify(f"{root}Z27"), classify(f"{root}H7-{root}M7")} == {
                f"{group} future"
            }, root
        for root in options.split():
            assert {classify(f"{root}H7 C0450"), classify(f"{root}Z27 P12.5")} == {f"{group} option"}, root
        checked += len(f"{futures} {options}".split())
    assert checked > 150


@pytest.mark.parametrize(
    ("symbol", "expected"),
    [
        ("ZC:BF H7-K7-N7", "cbot-agriculture future"),
        ("KE:CF H6K6N6U6", "cbot-agriculture future"),
        ("SOM:SI F7-F7-F7", "cbot-agriculture future"),
        ("KEH8-ZWK7", "cbot-agriculture future"),
        ("EH:FS 03M H6", "cbot-biofuels future"),
        ("GE:PK 01Y M8", "cme-rates future"),
        ("SR3:AB 02Y U7", "cme-rates future"),
        ("SR3:SB PK H7-H8", "cme-rates future"),
        ("SR3:BB H7-H8-H9", "cme-rates future"),
        ("MXLH7", "cme-crypto future"),
        ("CL:C1 HO-CL G6", "nymex-energy future"),
        ("NG:HH J6-V6", "nymex-energy future"),
        ("NOB 02-01 H7", "cbot-rates future"),
        ("IN:ZNZ90626A", "cbot-invoice-spreads future"),
        ("WAYF7 P-050", "nymex-energy option"),
        ("SR1H7-ZQH7", "cme-rates + cbot-rates future"),
        ("GCJ7-PLJ7", "comex-metals + nymex-metals future"),
        # One root, two products.
        ("R5EH7", "nymex-energy future"),
        ("R5EH7 C2000", "cme-equity option"),
        # Roots that end in a month code, or in a month code and a digit.
        ("ZNN7", "cbot-rates future"),
        ("HHH7", "nymex-energy future"),
        ("ZN1H7 C1240", "cbot-rates option"),
        ("H2F7", "cme-weather future"),
    ],
)
def test_symbol_forms(symbol, expected):
    assert classify(symbol) == expected


@pytest.mark.parametrize(
    "symbol",
    [
        *("", "ES", "ESA7", "ESH", "ESH777", "XYZH7", "ESH7-", "-", "ESH7-XYZH7", "ESH\u0667"),
        *("OZCH7", "LOF7", "ZN1", "OZCH7-OZCK7", "OZC:BF H7-K7-N7"),  # an option's root, with no strike
        *("ESH7 C", "ESH7 X4500", "ESH7 C4500-ESH7 C4600", "ES:BF H7 C4500", "ES:VT H7-M7"),
        *(
            "CL:C1 XYZ-CL G6",
            "ZC:BF ZC",
            "SR3:CL H7-H8",
            "UD:U$:CVT 0808123456",
            "UD:ZB: TL 2584931",
            "E" * 10_000 + "H7",
        ),
    ],
    ids=lambda symbol: symbol[:30],
)
def test_what_is_not_understood_is_not_guessed(symbol):
    assert classify(symbol) is None


@pytest.mark.reference
def test_every_root_that_cme_lists_is_on_a_channel_of_its_group_and_kind(reference_dir):
    channels = {
        "cbot-agriculture cbot-biofuels cbot-commodity-index": "CBOT Globex Commodity",
        "cbot-equity cbot-real-estate": "CBOT Globex Equity",
        "cbot-rates cbot-swap-futures cbot-invoice-spreads": "CBOT Globex Interest",
        "cme-agriculture cme-dairy cme-commodity-index cme-real-estate cme-weather": "CME Globex Commodity",
        "cme-crypto": "CME Crypto",
        "cme-equity": "CME Globex Equity",
        "cme-fx": "CME Globex FX",
        "cme-rates": "CME Globex Interest",
        "comex-metals": "COMEX",
        "nymex-energy": ("NYMEX Globex Crude", "NYMEX Globex Nat Gas", "NYMEX Globex Emissions"),
        "nymex-metals nymex-softs": "NYMEX Globex Metals",
    }
    labels = {group: label for groups, label in channels.items() for group in groups.split()}
    listed = {}
    with (reference_dir / "data/reference/globex-products-2023-08.csv").open() as file:
        for row in csv.DictReader(file):
            kind = "options" if "Options" in row["channel_label"] else "futures"
            listed.setdefault((row["product_code"], kind), []).append(row["channel_label"])
    ours = [
        (root, kind, product["group"])
        for product in tomllib.loads((CONFIG_DIR / "products.toml").read_text())["product"]
        for kind in ("futures", "options")
        for root in product.get(kind, ())
        if (root, kind) in listed and root != "MXL"  # an energy product then, and Micro Stellar since
    ]
    assert len(ours) > 1900
    assert [o for o in ours if not all(label.startswith(labels[o[2]]) for label in listed[o[:2]])] == []

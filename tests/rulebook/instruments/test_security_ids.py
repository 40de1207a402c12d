"""From any name for an instrument to its SecurityID and DisplayFactor."""

import pytest

from gateway.dialects.dialect import DIALECTS
from gateway.dialects.fix.naming import identifiers_in
from gateway.errors import InputError
from gateway.fix.wire.timestamps import parse_timestamp
from gateway.inputs.instruments.load import load_instruments
from gateway.rulebook.instruments.directory import Definition
from gateway.rulebook.instruments.identifiers import Identifiers, InstrumentLeg, leg_names
from gateway.rulebook.instruments.identity import learn, name_with_id

NOW = parse_timestamp(b"20261221-16:00:00")
DEFINITIONS = """\
35=d|207=XCME|6937=ES|55=ESH7|48=1|167=FUT|9787=0.0100000
35=d|207=XCME|6937=ES|55=ESM7|48=2|167=FUT|9787=0.01
35=d|207=XCME|6937=ES|55=ESH7-ESM7|48=3|167=FUT|9787=0.01|555=2|602=1|624=2|623=1|602=2|624=1|623=1
35=d|207=XCBT|6937=OZC|55=OZCH7 C0450|48=4|167=OOF|9787=1
35=d|207=XCBT|6937=OZC|55=OZCH7 C0460|48=5|167=OOF
35=d|207=XCBT|6937=OZC|55=OZCH7 C0470|48=9|167=OOF
"""
CSV = """\
symbol,product_group,kind,security_id,ric,display_factor
CLF7,nymex-energy,future,6,CLF27,0.01
CLG7,nymex-energy,future,7,,
CLF7-CLG7,nymex-energy,future,8,,
ESM7,cme-equity,future,2,,0.1
OZCH7 C0470,cbot-agriculture,option,10,,
"""


@pytest.fixture
def instruments(tmp_path):
    (tmp_path / "secdef").write_text(DEFINITIONS)
    (tmp_path / "own.csv").write_text(CSV)
    return load_instruments([tmp_path / "secdef", tmp_path / "own.csv"])


def id_of(text, instruments):
    fields = [(int(tag), value.encode()) for tag, value in (it.split("=") for it in text.split("|"))]
    name = name_with_id(identifiers_in(fields, DIALECTS["fix44"]), instruments, NOW)
    return name and instruments.id_of(name)


@pytest.mark.parametrize(
    ("naming", "security_id"),
    [
        ("55=ESH7", "1"),
        ("55=ESH27", "1"),
        ("55=ES|167=FUT|200=202703", "1"),
        ("55=[N/A]|48=2|22=8", "2"),
        ("55=OZC|167=OPT|200=202703|201=1|202=450", "4"),
        ("48=CLF27|22=5", "6"),
        ("55=OZCH7 C0470", "10"),  # the CSV's, and not the definition's
        ("55=ESH7-ESM7", "3"),
        ("55=ESH27-ESM27", "3"),
        ("55=ES|555=2|600=ESM7|624=1|600=ESH7|624=2", "3"),
        ("55=CL|555=2|600=CLF7|624=1|600=CLG7|624=2", "8"),
        ("55=ES|555=2|600=ESM7|624=2|600=ESH7|624=1", None),  # the other way round
        ("55=ES|555=2|600=ESM7|624=1|623=2|600=ESH7|624=2|623=1", None),
        ("55=ESH7|200=202706", None),
        ("55=ESU7", None),
        ("55=ES", None),
    ],
)
def test_only_the_very_instrument_gives_its_id(instruments, naming, security_id):
    assert id_of(naming, instruments) == security_id


def test_a_learned_spread_is_found_by_its_legs_until_its_id_is_reused(instruments):
    naming = "55=OZC|555=2|600=OZCH7 C0450|624=1|600=OZCH7 C0460|624=2"
    legs = (InstrumentLeg(Identifiers(None, "4"), "1"), InstrumentLeg(Identifiers(None, "5"), "2"))
    revision = instruments.revision
    learn(Definition("UD:1", "90", leg_names(legs), legs), instruments, NOW)
    assert (id_of(naming, instruments), id_of("55=UD:1", instruments)) == ("90", "90")
    assert instruments.revision > revision
    learn(Definition("UD:2", "90"), instruments, NOW)
    assert id_of(naming, instruments) is None


def test_a_csv_outranks_a_definition_on_the_display_factor(instruments):
    names = ("ESH7", "ESM7", "ESH7-ESM7", "OZCH7 C0450", "OZCH7 C0460", "CLF7", "CLG7")
    expected = [10**7, 10**8, 10**7, 10**9, None, 10**7, None]
    assert [instruments.display_factor_of(name) for name in names] == expected


@pytest.mark.parametrize(("factor", "billionths"), [('"0,001"', 10**6), ("1E-07", 100), ('"1,5E-08"', 15)])
def test_a_display_factor_is_read_as_spreadsheets_write_it(tmp_path, factor, billionths):
    (tmp_path / "own.csv").write_text(f"symbol,product_group,kind,display_factor\nA,cme-fx,future,{factor}\n")
    assert load_instruments([tmp_path / "own.csv"]).display_factor_of("A") == billionths


@pytest.mark.parametrize("factor", ["0", "-1", '"1,000"', "1E-10", "0.0000000001", "1%"])
def test_a_doubtful_display_factor_is_refused(tmp_path, factor):
    (tmp_path / "own.csv").write_text(CSV.replace("0.01", factor))
    with pytest.raises(InputError, match="line 2: display_factor is"):
        load_instruments([tmp_path / "own.csv"])

import pytest

from gateway.inputs.instruments.load import load_instruments
from gateway.rulebook.instruments import directory as module
from gateway.rulebook.instruments.directory import ConflictingIdentifiers, Definition, Instrument
from gateway.rulebook.terms import Kind
from tests.support.instruments import learn, resolve

SPREAD = "UD:U$:CVT 0808123456"


@pytest.fixture
def instruments(tmp_path):
    path = tmp_path / "instruments.csv"
    path.write_text(
        "symbol,product_group,kind,security_id,a_cross_listed\n"
        "CLF7,nymex-energy,future,101,true\n"
        "CLG7,nymex-energy,future,102,true\n"
        "ZCH7,cbot-agriculture,future,103,false\n"
    )
    return load_instruments([path])


def test_a_symbol_and_its_security_id_are_one_instrument(instruments):
    crude = Instrument("CLF7", "nymex-energy", Kind.FUTURE, a_cross_listed=True)
    for identifiers in [("CLF7", None), (None, "101"), ("CLF7", "101"), ("[N/A]", "101"), ("CL", "101")]:
        assert resolve(instruments, *identifiers) == crude
    assert resolve(instruments, " ozch7  c0450", "999").symbol == "OZCH7 C0450"
    assert resolve(instruments, None, "999") is resolve(instruments, None, None) is None


@pytest.mark.parametrize("identifiers", [("CLF7", "102"), ("ESH7", "101"), ("CLF7", "999")])
def test_identifiers_of_different_instruments_conflict(instruments, identifiers):
    with pytest.raises(ConflictingIdentifiers, match=identifiers[0]):
        resolve(instruments, *identifiers)


def test_a_spread_is_listed_only_if_all_its_legs_are(instruments):
    assert resolve(instruments, "CLF7-CLG7", None).a_cross_listed
    assert not resolve(instruments, "CLF7-CLH7", None).a_cross_listed


def test_an_option_leg_makes_a_learned_spread_an_option(instruments):
    assert resolve(instruments, SPREAD, None) is None
    learned = learn(instruments, Definition(SPREAD, "7", ((None, "103"), ("LOF7 C5000", None))))
    assert learned == Instrument(SPREAD, "nymex-energy", Kind.OPTION, other_groups=("cbot-agriculture",))
    assert resolve(instruments, SPREAD, None) == resolve(instruments, None, "7") == learned
    assert learn(instruments, Definition("UD:2", "8", ((None, "7"), ("CLF7", None)))).kind is Kind.OPTION
    assert len(instruments) == 5


@pytest.mark.parametrize("leg", [("XYZH7", None), (None, "999"), (None, None), ("CLF7", "102")])
def test_a_spread_with_an_unknown_leg_stays_unknown(instruments, leg):
    assert learn(instruments, Definition(SPREAD, "7", (("ESH7", None), leg))) is None
    assert resolve(instruments, SPREAD, "7") is None


def test_a_definition_without_legs_joins_a_symbol_to_its_id(instruments):
    assert resolve(instruments, None, "7") is None
    learn(instruments, Definition("ESH7", "7"))
    assert resolve(instruments, None, "7").symbol == "ESH7"


def test_a_spread_may_be_defined_by_its_id_and_named_later(instruments):
    assert learn(instruments, Definition(None, "7", (("ESH7", None), ("ESM7", None)))).symbol == "#7"
    learn(instruments, Definition(SPREAD, "7"))
    assert resolve(instruments, None, "7") == Instrument(SPREAD, "cme-equity", Kind.FUTURE)


def test_learning_weakens_neither_the_files_nor_the_catalogue(instruments):
    legs = (("ESH7", None), ("ESM7", None))
    assert learn(instruments, Definition("ZCH7", "103", legs)).product_group == "cbot-agriculture"
    assert learn(instruments, Definition("OZCH7 C0450", "7", legs)).kind is Kind.OPTION
    assert learn(instruments, Definition(SPREAD, "103", legs)) is None
    assert resolve(instruments, None, "103").symbol == "ZCH7"


def test_a_reused_id_names_the_newest_spread(instruments):
    learn(instruments, Definition("UD:OLD", "7", (("ESH7", None),)))
    learn(instruments, Definition("UD:NEW", "7", (("OZCH7 C0450", None),)))
    assert resolve(instruments, None, "7").symbol == "UD:NEW"
    assert resolve(instruments, "UD:OLD", None) is None


def test_the_oldest_learned_definition_is_forgotten_at_the_limit(monkeypatch):
    monkeypatch.setattr(module, "MAX_LEARNED", 2)
    instruments = load_instruments()
    for number in "123":
        learn(instruments, Definition(f"UD:{number}", number, (("ESH7", None),)))
    assert [resolve(instruments, None, number) is not None for number in "123"] == [False, True, True]
    assert len(instruments) == 2

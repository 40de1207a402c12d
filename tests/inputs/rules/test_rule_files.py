import re
from datetime import datetime
from pathlib import Path

import pytest

from gateway.clock import SECOND
from gateway.errors import InputError
from gateway.inputs.instruments.load import load_instruments
from gateway.inputs.rules.rulebook import load_rulebook
from tests.support.instruments import resolve

PERMIT = '[[permit]]\nprotocol = "R"\nkinds = ["option"]\ngroups = ["cme-real-estate"]\n'
HOUSING = '[[product]]\ngroup = "cme-real-estate"\noptions = ["CUS"]\n'
AMEND = '[edition]\nname = "2026-02-23"\n'
AMEND_2020 = '[edition]\nname = "2020-04-06"\n'
TWO = f"format = 2\n{AMEND}"
BOTH = PERMIT.replace("cme-real-estate", "cme-fx") + "min_wait_s = 5\nmax_wait_s = 30\n"
FX_C_CROSS = '[[permit]]\nprotocol = "C"\nkinds = ["option"]\ngroups = ["cme-fx"]\nbpm_percent = 50\n'


@pytest.fixture
def load(tmp_path):
    def load(*texts):
        paths = [tmp_path / f"rules{number}.toml" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return load_rulebook(paths)

    return load


def rule(rulebook, symbol, when="2027-02-01 12:00Z"):
    instrument = resolve(load_instruments(rulebook=rulebook), symbol, None)
    return rulebook.ruling(instrument, int(datetime.fromisoformat(when).timestamp()) * SECOND)


def test_the_examples_in_the_docs(load):
    page = (Path(__file__).parents[3] / "docs" / "rule-files.md").read_text()
    row, edition, products = re.findall(r"```toml\n(format = 2.*?)```", page, re.DOTALL)
    rulebook = load(row, edition, products)
    assert rule(rulebook, "EUUH7 C1100", "2026-06-01 12:00Z").permitted["R"].min_wait_ns == 15 * SECOND
    assert rule(rulebook, "EUUH7 C1100").default == "C"
    assert rule(rulebook, "DCH7").edition == "2027-01-04"
    assert list(rule(rulebook, "DCH7").permitted) == ["G"]
    assert list(rule(rulebook, "DCH7", "2027-01-01 12:00Z").permitted) == ["G", "R"]
    assert rule(rulebook, "OZCH7 C0450").allocation == "BPVM"
    assert rule(rulebook, "6ZH7", "2026-06-01 12:00Z").permitted["C"].bpm_percent == 40
    assert rule(rulebook, "6EH7", "2026-06-01 12:00Z").permitted["C"].bpm_percent == 50
    assert list(rule(rulebook, "6ZH7", "2016-05-02 12:00Z").permitted) == ["G", "A"]
    assert rulebook.warnings == ()


def test_a_default_outlasts_new_terms_but_not_the_withdrawal_of_its_protocol(load):
    dairy_c_cross = FX_C_CROSS.replace("cme-fx", "cme-dairy")
    assert rule(load(TWO + dairy_c_cross), "DCH7 C1800").default == "R"
    assert rule(load(TWO + dairy_c_cross + "default = true"), "DCH7 C1800").default == "C"
    withdrawal = PERMIT.replace("permit", "withdraw").replace("cme-real-estate", "cme-dairy")
    assert rule(load(TWO + withdrawal), "DCH7 C1800").default == "C"
    like = '[group.whey]\nlike = "cme-dairy"\n[[product]]\ngroup = "whey"\noptions = ["OUR"]'
    assert rule(load(like), "OURH7 C1").default == "R"


def test_a_later_file_overrides_a_cell_and_nothing_leaks_into_the_next_load(load):
    first, second = (f"{AMEND}{PERMIT}min_wait_s = {wait}\nmax_wait_s = 30" for wait in (15, 2.3))
    assert rule(load(HOUSING, first, second), "CUSH7 C1").permitted["R"].min_wait_ns == 2_300_000_000
    assert rule(load(HOUSING), "CUSH7 C1").permitted == {}


def test_an_edition_named_for_a_day_starts_on_it_and_any_other_waits_to_be_chosen(load):
    rulebook = load(*(f'[edition]\nname = {name}\nnotice = "N"' for name in ("2027-01-04", '"draft"')))
    assert rule(rulebook, "ESH7").edition == "2027-01-04"
    assert rulebook.edition("draft").effective is None


def test_the_transition_casts_no_doubt_on_a_group_that_it_does_not_know(load):
    own = '[group.mine]\n[[product]]\ngroup = "mine"\noptions = ["OUR"]\n'
    rulebook = load(
        f"{own}{AMEND_2020}{PERMIT.replace('cme-real-estate', 'mine')}min_wait_s = 5\nmax_wait_s = 30"
    )
    ruling = rule(rulebook, "OURH7 C1", "2022-06-01 12:00Z")
    assert (ruling.objection("R"), ruling.notes("R"), ruling.alternative) == (None, (), None)


def test_a_firm_may_prohibit_a_product_and_change_a_value(load):
    rulebook = load(
        f'{AMEND}[[prohibit]]\nkinds = ["future"]\ngroups = ["cme-fx"]\n[values]\npre_cross_s = 3'
    )
    assert rule(rulebook, "6EH7").objection("G").reason == "PRODUCT_PROHIBITED"
    assert (rulebook.values.pre_cross_ns, rulebook.values.rfq_memory_ns) == (3 * SECOND, 60 * SECOND)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("format = 3", "format: must be 1 or 2"),
        (AMEND + BOTH + "default = true", "permit[1].default: this key needs format = 2"),
        (TWO + BOTH, "permit[1].default: cme-fx options have both C-Cross and R-Cross; add default"),
        (
            TWO + BOTH.replace("cme-fx", "cme-weather") + "default = false",
            "have no C-Cross to be the default",
        ),
        (TWO + BOTH + "default = true\n" + FX_C_CROSS + "default = true", "cme-fx options two defaults"),
        (TWO + BOTH.replace('"R"', '"A"') + "default = true", "belongs to a C-Cross or an R-Cross"),
        (TWO + 'notice = "N"\nbased_on = "later-table"', "2026-02-23 exists"),
        (PERMIT + "min_wait_s = 5\nmax_wait_s = 30", "add an [edition] table"),
        ('[edition]\nname = "2020-04-07"', 'did you mean "2020-04-06"'),
        ('[edition]\nname = "auto"\nnotice = "N"', "choose another name"),
        ('[edition]\nname = "x"\nnotice = "N"\nbased_on = "later"', "edition.based_on: there is no edition"),
        ('[edition]\nname = "x"\nnotice = "N"\neffective = 2020-04-06', "2020-04-06 starts that day"),
        ('[edition]\nname = "x"\nnotice = "N"\neffective = 20270104', "edition.effective: must be a date"),
        ('[edition]\nname = "x\\u0001"\nnotice = "N"', "edition.name: must be one line of plain ASCII"),
        (AMEND + PERMIT + "min_wait_s = 5", "permit[1]: R-Cross takes min_wait_s and max_wait_s"),
        (AMEND + PERMIT + "min_wait = 5", 'permit[1].min_wait: unknown key; did you mean "min_wait_s"'),
        (AMEND + PERMIT + "min_wait_s = 30\nmax_wait_s = 5", "max_wait_s must be more"),
        (AMEND + PERMIT + "min_wait_s = 5\nmax_wait_s = 90", "values.rfq_memory_s: must be at least"),
        (AMEND + PERMIT.replace('"R"', '"G"') + "min_wait_s = 5", "never permitted in options"),
        (AMEND + (PERMIT + "min_wait_s = 5\nmax_wait_s = 30\n") * 2, "permit[2]: R-Cross in cme-real-estate"),
        (AMEND + PERMIT.replace("permit", "withdraw"), "withdraw[1]: edition 2026-02-23 has no R-Cross"),
        ('[[product]]\ngroup = "cme-fix"', 'product[1].group: there is no product group "cme-fix"; did you'),
        ('[group."My FX"]', "group.My FX: a group is named in lower-case"),
        ('[group.mine]\nopens = ["08:30:15"]', "group.mine.opens[1]: must be a whole minute"),
    ],
)
def test_a_mistake_is_named(load, text, message):
    with pytest.raises(InputError, match=f"rules0.toml: .*{re.escape(message)}"):
        load(text)


def test_an_unknown_edition_lists_the_known_ones():
    with pytest.raises(InputError, match=r'no edition "2019".*auto, 2014-08-25.*later-table'):
        load_rulebook(edition="2019")

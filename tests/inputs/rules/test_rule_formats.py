"""Rule files of every format load. rules-format-1 is the rulebook as it was shipped in that format."""

from datetime import date, datetime
from pathlib import Path

import pytest

from gateway.clock import SECOND
from gateway.inputs.rules.rulebook import load_rulebook
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.terms import Kind

FORMAT_1 = Path(__file__).with_name("rules-format-1")
TODAY = "2026-12-21 12:00Z"
BAN = '[[prohibit]]\nkinds = ["future"]\ngroups = ["cme-fx"]\n'
DAIRY_C_CROSS = '[[permit]]\nprotocol = "C"\nkinds = ["option"]\ngroups = ["cme-dairy"]\nbpm_percent = 0\n'


@pytest.fixture
def load(tmp_path):
    def load(*texts, **options):
        paths = [tmp_path / f"rules{number}.toml" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(f"format = 1\n{text}")
        return load_rulebook(paths, **options)

    return load


def own(name, based_on="2020-04-06", more=""):
    return f'[edition]\nname = "{name}"\nnotice = "OURS"\nbased_on = "{based_on}"\n{more}'


def rule(rulebook, group, kind="future", when=TODAY):
    wall_ns = int(datetime.fromisoformat(when).timestamp()) * SECOND
    return rulebook.ruling(Instrument("X", group, Kind(kind)), wall_ns)


def test_the_rulebook_of_format_1_means_what_it_meant():
    rulebook = load_rulebook(folder=FORMAT_1)
    corn = rule(rulebook, "cbot-agriculture", "option")
    assert (corn.edition, list(corn.permitted), corn.default) == ("2020-04-06", ["R"], "R")
    assert corn.alternative is None
    assert "later-table may already have applied, and it does not permit R-Cross" in corn.notes("R")[0]
    assert rule(rulebook, "cme-crypto", "option").permitted == {}
    assert rule(rulebook, "cme-crypto", when="2026-12-21 22:30Z").trade_date == date(2026, 12, 21)
    assert "shipped here is 2020-04-06" in rulebook.amended_warning


def test_every_edition_of_format_1_keeps_its_name_and_rows():
    rulebook = load_rulebook()
    for before in load_rulebook(folder=FORMAT_1).editions:
        after = rulebook.edition(before.name)
        added = {("cme-crypto", "option")} if before.name == "2020-04-06" else set()
        assert {cell: rows for cell, rows in after.cells.items() if cell not in added} == before.cells
        assert (after.effective, after.prohibited) == (before.effective, before.prohibited)


def test_copies_of_those_editions_among_the_users_files_change_nothing():
    rulebook = load_rulebook(sorted((FORMAT_1 / "editions").iterdir()))
    assert (rulebook.editions, rulebook.warnings) == (load_rulebook().editions, ())


def test_the_sample_of_format_2():
    rulebook = load_rulebook([FORMAT_1.with_name("rules-format-2.toml")])
    ruling = rule(rulebook, "cme-fx", "option", "2027-01-05 15:10-06:00")
    assert (ruling.default, ruling.trade_date) == ("R", date(2027, 1, 6))
    assert rulebook.edition(ruling.edition).rests_on == "An example."
    assert (
        rulebook.exposure_note(Kind.FUTURE, ruling.session_open_ns, 2 * SECOND)
        == "only Rule 531 asks for more"
    )
    assert rulebook.warnings == ()


@pytest.mark.parametrize(
    ("header", "name"),
    [(own("2025-01-06"), "2025-01-06"), ('[edition]\nname = "2020-04-06"\n', "2020-04-06")],
)
def test_terms_that_a_newer_edition_ends_are_warned_of_until_they_are_moved(load, header, name):
    rulebook = load(header + BAN)
    assert (
        rule(rulebook, "cme-fx", when=f"{name[:4]}-06-01 12:00Z").objection("G").reason
        == "PRODUCT_PROHIBITED"
    )
    (warning,) = rulebook.warnings
    assert f"Your terms for cme-fx futures are in edition {name}, which is no longer in force" in warning
    today = rule(rulebook, "cme-fx")
    assert today.edition == "2026-02-23"
    assert f"edition {name} has the firm's own terms" in today.notes("G")[0]
    assert rule(rulebook, "nymex-energy").notes("A") == ()

    moved = load(header + BAN, '[edition]\nname = "2026-02-23"\n' + BAN)
    assert not any("cme-fx" in warning for warning in moved.warnings)
    assert rule(load(header + BAN, edition=name), "cme-fx").objection("G").reason == "PRODUCT_PROHIBITED"


def test_an_own_edition_with_no_changes_does_not_end_in_silence_either(load):
    (warning,) = load(own("2025-01-06", "later-table")).warnings
    assert "Your files define edition 2025-01-06, which is no longer in force" in warning


@pytest.mark.parametrize(
    ("header", "name"),
    [(own("2026-02-23"), "2026-02-23"), (own("ours", more="effective = 2026-02-23\n"), "ours")],
)
def test_an_own_edition_keeps_a_name_or_day_that_a_shipped_one_has_since_taken(load, header, name):
    rulebook = load(header, f'[edition]\nname = "{name}"\n{BAN}')
    ruling = rule(rulebook, "nymex-energy")
    assert (ruling.edition, ruling.notice, list(ruling.permitted)) == (name, "OURS", ["G", "A"])
    assert rule(rulebook, "cme-fx").permitted == {}
    assert rulebook.warnings == (f"Your edition {name} takes the place of the shipped edition 2026-02-23.",)


def test_an_own_edition_that_would_bring_back_older_terms_is_warned_of(load):
    rulebook = load(own("2026-09-01"))
    assert "A" in rule(rulebook, "nymex-energy").permitted
    assert "2026-09-01 follows 2026-02-23 but is not based on it" in rulebook.warnings[0]
    assert load(own("2026-09-01", "2026-02-23"), own("2026-10-01", "2026-09-01")).warnings == ()


def test_an_own_edition_ends_the_doubt_of_the_transition(load):
    rulebook = load(own("2022-01-03", "later-table"))
    assert rule(rulebook, "cbot-agriculture", when="2021-06-01 12:00Z").alternative is not None
    assert rule(rulebook, "cbot-agriculture", when="2022-06-01 12:00Z").alternative is None


def test_with_both_protocols_and_no_mark_the_default_is_c_cross_and_says_so(load):
    rulebook = load(own("ours", more=DAIRY_C_CROSS), edition="ours")
    ruling = rule(rulebook, "cme-dairy", "option")
    assert ruling.rfc_protocol(None) == "C"
    assert "C-Cross is assumed" in ruling.notes("C")[0]
    assert "in cme-dairy options and marks no default" in rulebook.amended_warning


def test_the_users_own_opens_hold_on_every_date(load):
    ruling = rule(load('[group.cme-crypto]\nopens = ["06:00"]'), "cme-crypto", when="2026-12-21 18:00-06:00")
    assert ruling.session_open_ns == datetime.fromisoformat("2026-12-21 06:00-06:00").timestamp() * SECOND

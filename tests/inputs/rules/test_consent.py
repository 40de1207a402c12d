from datetime import date

import pytest

from gateway.errors import InputError
from gateway.inputs.rules.consent import load_consent


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        path = tmp_path / "consent.csv"
        path.write_bytes(text.encode(encoding))
        return load_consent(path)

    return load


def covered(register, account="007"):
    days = (date(2026, 2, 2), date(2026, 2, 3), date(2026, 3, 31), date(2026, 4, 1))
    return [register.covers(account, day) for day in days]


@pytest.mark.parametrize(
    "text",
    [
        "account,from,until\n007,2026-02-03,2026-03-31",
        "Consents, by account\n\n Account ; FROM ; Until ;\r\n;;;\r\n007;03.02.2026;31.03.2026;\r\n",
        "sep=;\nuntil;note;from;account\n3/31/2026;by post;2/3/2026;007",
        'account\tfrom\tuntil\n"007"\t3 Feb 2026\t"March 31, 2026"',
        "account,from,until\naccount,from,until\n007,20260203,2026/03/31 00:00:00",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_both_dates_are_included_however_the_file_was_saved(load, text, encoding):
    assert covered(load(text, encoding)) == [False, True, True, False]


def test_several_periods_an_open_end_and_exact_accounts(load):
    register = load("account,from,until\nA1,2026-01-01,2026-02-02\nA1,2026-04-01,\n")
    assert covered(register, "A1") == [True, False, False, True]
    assert covered(register, "a1") == covered(register, "") == [False] * 4


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A1,01/02/2026,", 'line 2: .*"01/02/2026" is day or month first'),
        ("A1,01/13/2026,\nA2,13/01/2026,", "line 2: .*day or month first"),
        ("A1,2026-02-30,", 'line 2: "2026-02-30" is not a date'),
        ("A1,1/13/26,", "line 2: .*four-digit year"),
        ("A1,46023,", "line 2: .*is not a date"),
        ("\nA1,2026-02-03,2026-02-02", "line 3: until .* is before from"),
        ("A1,,", "line 2: from is empty"),
        (",2026-02-03,", "line 2: the account is empty"),
        ("1.23457E+11,2026-02-03,", "line 2: a spreadsheet has rewritten this account"),
        ("A1,2026-02-03,,2026-03-01", "line 2: more cells"),
        ('"A1,2026-02-03,\nA2,2026-02-03,\n', "line 2: .*quote"),
    ],
)
def test_a_doubtful_row_is_refused_with_its_cause(load, rows, message):
    with pytest.raises(InputError, match=f"consent.csv, {message}"):
        load(f"account,from,until\n{rows}")


def test_a_missing_column_is_named(load):
    with pytest.raises(InputError, match="no column until; it needs account, from, until"):
        load("account,from,to\n")


@pytest.mark.parametrize("account", ['"FUND\nONE"', "FUND\u200e1", "\x1b[32mFUND"])
def test_an_account_that_could_never_match_is_refused(tmp_path, account):
    path = tmp_path / "consent.csv"
    path.write_text(f"account,from,until\n{account},2026-01-05,\n", "utf-8")
    with pytest.raises(InputError, match=r"line 2: account .* a hidden character"):
        load_consent(path)

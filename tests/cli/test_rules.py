import json

import pytest
from typer.testing import CliRunner

from gateway.cli.rules import app
from gateway.errors import InputError


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def words(*arguments):
    """The output on one line, whatever the terminal's width."""
    return " ".join(run(*arguments).split())


def answer(*arguments):
    return json.loads(run(*arguments, "--json"))


def test_explain_says_whether_how_and_after_what_wait():
    text = words("explain", "OZCH7", "C0450", "--at", "2021-12-21T09:00")
    assert "OZCH7 C0450: cbot-agriculture option" in text
    assert "Edition 2020-04-06 (RA1718-5 as amended)" in text
    assert "R-Cross an RFQ, then one RFC 5 to 30 s later" in text
    assert "C-Cross not permitted" in text
    assert "2024-04-19 may already have applied, and it does not permit R-Cross" in text
    assert "May not be crossed. PRODUCT_PROHIBITED" in words("explain", "ZCH7", "--at", "2017-03-01")


@pytest.mark.parametrize(
    ("symbol", "to_send"),
    [
        ("OZCH7 C0450", {"C": "35=s with 549=3 or 549=21", "R": "35=R, then 35=s with 549=20"}),
        ("DCH7 C1800", {"C": "35=s with 549=21", "R": "35=R, then 35=s with 549=3 or 549=20"}),
        ("LOH7 C7500", {"R": "35=R, then 35=s with 549=3"}),
        ("ESH7", {"G": "two linked orders (35=D with 20539=G), or one 35=s with 20539=G"}),
    ],
)
def test_explain_says_what_to_send(symbol, to_send):
    rows = [it for it in answer("explain", symbol, "--at", "2026-12-21")["protocols"] if it["permitted"]]
    assert {row["protocol"]: row["send"] for row in rows} == to_send
    assert all(row["send"] in row["detail"] for row in rows)
    text = words("explain", symbol, "--at", "2026-12-21")
    assert all(f"send {it}" in text for it in to_send.values())


@pytest.mark.parametrize(
    ("at", "edition", "basis"),
    [("2025-06-02", "2024-04-19", "The date is inferred"), ("2026-12-21", "2026-02-23", "were not seen")],
)
def test_explain_says_what_a_reading_rests_on_and_how_to_correct_it(at, edition, basis):
    text = words("explain", "ESH7", "--at", at)
    assert basis in text.partition("Rests on:")[2]
    assert f'name = "{edition}"' in text.partition("To correct:")[2]


def test_explain_gives_both_editions_where_either_may_have_applied():
    found = answer("explain", "OZCH7 C0450", "--at", "2022-06-01")
    assert [
        (it["edition"], [row["protocol"] for row in it["protocols"] if row["permitted"]])
        for it in (found, found["alternative"])
    ] == [("2020-04-06", ["R"]), ("2024-04-19", ["C"])]
    assert [row["protocol"] for row in found["protocols"] if row["undetermined"]] == ["C", "R"]
    assert "5 to 30 s later (undetermined)" in words("explain", "OZCH7 C0450", "--at", "2022-06-01")
    assert (
        answer("explain", "OZCH7 C0450", "--at", "2022-06-01", "--edition", "2020-04-06")["alternative"]
        is None
    )


def test_explain_gives_crypto_its_own_trade_date():
    dates = [answer("explain", it, "--at", "2026-12-21T16:30")["trade_date"] for it in ("BTCH7", "ESH7")]
    assert dates == ["2026-12-22", "2026-12-21"]


def test_explain_as_json():
    found = json.loads(run("explain", "ZNH7", "--at", "2019-03-01T18:00", "--format", "json"))
    protocols = {row["protocol"]: row for row in found.pop("protocols")}
    assert 'name = "2018-01-08"' in found.pop("to_correct")
    assert found == {
        "instrument": "ZNH7",
        "product_group": "cbot-rates",
        "other_groups": [],
        "kind": "future",
        "time": "2019-03-02T00:00:00.000000Z",
        "trade_date": "2019-03-04",
        "edition": "2018-01-08",
        "notice": "RA1718-5",
        "rests_on": None,
        "warnings": [],
        "alternative": None,
        "may_cross": True,
        "reason": None,
        "detail": "use G-Cross (two orders, at least 5 s apart) "
        "or C-Cross (one RFC, with no RFQ and no wait)",
    }
    assert [(p["permitted"], p["min_wait_s"], p["reason"]) for p in protocols.values()] == [
        (True, 5, None),
        (False, None, "PROTOCOL_INELIGIBLE"),
        (True, 0, None),
        (False, None, "PROTOCOL_INELIGIBLE"),
    ]
    assert protocols["C"]["notes"] == [protocols["C"]["doubt"]]


@pytest.mark.parametrize(
    ("at", "reason"),
    [
        ("2017-03-01 07:45", None),
        ("2017-03-01T07:45:00.000000001", "PROHIBITED_HOURS"),
        ("2017-03-01T13:45Z", None),
        ("2017-03-01T14:45:01+01:00", "PROHIBITED_HOURS"),
        ("20170301-13:45:00.000", None),
        ("20170301-13:45:00.001", "PROHIBITED_HOURS"),
        ("2010-01-01", "NO_RULEBOOK"),
    ],
)
def test_spellings_of_a_time(at, reason):
    assert answer("explain", "OZCH7 C0450", "--at", at)["reason"] == reason


def test_explain_takes_a_security_id_and_prints_a_symbol_as_plain_text(tmp_path):
    path = tmp_path / "instruments.csv"
    path.write_text("symbol,product_group,kind,security_id\n[/B]:SMILE:,nymex-softs,option,42\n")
    text = words("explain", "42", "--instruments", path)
    assert "[/B]:SMILE:: nymex-softs option" in text
    assert "PROTOCOL_INELIGIBLE: no protocol is permitted" in text


def test_a_config_brings_its_rule_files_and_edition(tmp_path):
    (tmp_path / "ours.toml").write_text(
        '[edition]\nname = "ours"\nnotice = "Desk policy"\nbased_on = "2020-04-06"\n'
        '[[withdraw]]\nprotocol = "G"\nkinds = ["future"]\ngroups = ["cme-equity"]\n'
    )
    config = tmp_path / "gateway.toml"
    config.write_text(
        'state_dir = "state"\nlisten.fix = "127.0.0.1:9878"\n'
        'rules = { edition = "ours", files = ["ours.toml"] }\n'
        '[[route]]\nname = "desk1"\nfirm = "ACME"\n'
        'trader = { sender_comp_id = "GW", target_comp_id = "TRADER" }\n'
        'exchange = { connect = "127.0.0.1:9879", sender_comp_id = "GW", target_comp_id = "EXCH" }\n'
    )
    assert not answer("explain", "ESH7", "--config", config)["may_cross"]
    assert answer("explain", "ESH7", "--config", config, "--edition", "2020-04-06")["may_cross"]
    (change,) = answer("diff", "2020-04-06", "ours", "--config", config)["changes"]
    assert (change["product_group"], change["protocol"], change["change"]) == ("cme-equity", "G", "removed")


def test_table():
    text = words("table", "--edition", "2014-08-25")
    assert "cbot-equity option - - - 5-30 s" in text
    assert "prohibited: cbot-agriculture futures" in text
    assert "only from 19:00 through 07:45 Chicago time" in text
    assert "cme-dairy option - - 50% [4] 5-30 s default" in words("table", "--edition", "2026-02-23")
    found = answer("table", "--at", "2016-05-02")
    assert (found["edition"], len(found["rows"])) == ("2016-04-11", 45)


def test_diff():
    changes = answer("diff", "2018-01-08", "2020-04-06")["changes"]
    assert [(row["product_group"], row["kind"], row["protocol"], row["change"]) for row in changes] == [
        ("cme-crypto", "option", "C", "added"),
        ("cme-real-estate", "option", "R", "removed"),
        ("cme-weather", "option", "R", "changed"),
    ]
    text = words("diff", "2016-06-06", "later-table")
    assert "cme-fx option C-Cross 20% 50%" in text
    assert "no longer prohibited: cbot-agriculture futures" in text
    assert "BPM becomes BPVM" in text
    assert "No permitted protocol differs" in words("diff", "2018-01-08", "2018-01-08")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["explain", "OZCH7"], "UNKNOWN_INSTRUMENT: 'OZCH7'.*whole Globex symbol"),
        (["explain", "UD:U$:CVT 1"], "classified by its legs"),
        (["explain", "ESH7", "--at", "yesterday"], "--at: 'yesterday' is not a time like"),
        (["explain", "ESH7", "--at", "9999-12-31T23:00"], "is not a time like"),
        (["explain", "ESH7", "--edition", "later"], 'no edition "later"'),
        (["table", "--at", "2010-01-01"], "the first is 2014-08-25"),
        (["diff", "2018-01-08", "auto"], 'no edition "auto"; allowed: 2014-08-25'),
    ],
)
def test_bad_input_gets_one_plain_message(arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments)

import json
import os
from pathlib import Path
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from gateway.cli.main import app
from gateway.engine.store import Traffic
from gateway.fix.wire.codec import frame
from gateway.replay.decode.fix_fields import masked_fields, named_fields
from tests.ilink3.samples import with_header
from tests.journal.support import EXCHANGE, TRADER, Run
from tests.replay.ilink3_support import ACCESS_KEY, Capture
from tests.replay.support import Log
from tests.support.quickfix_dictionary import STOCK_DIR

LEG_OPTION_DELTA = 1017  # CME's name; FIX calls it LegOptionRatio


def crossgate(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def decoded(*files):
    return [json.loads(line) for line in crossgate("decode", "--json", *files).stdout.splitlines()]


def test_a_fix_message_has_its_names_and_an_unknown_tag_its_number(tmp_path):
    log = Log(logon=False)
    log.send(0, "D", "11=A\x1b[2J\n|54=1|111=5|7777=odd|")
    lines = crossgate("decode", path := log.save(tmp_path / "fix.log")).stdout.splitlines()
    assert lines[0] == f"{path}:1  NewOrderSingle (35=D)"
    assert lines[8:12] == [
        r"    ClOrdID (11)       A\x1b[2J\n",
        "    Side (54)          1  (BUY)",
        "    MaxFloor (111)     5",
        "    7777               odd",
    ]


def test_every_fix_message_is_listed_and_what_was_skipped_is_said(tmp_path):
    log = Log()
    log.send(1, "0")
    log.cross(2)
    (path := tmp_path / "fix.log").write_bytes(log.text() + log.messages[-1][:60])
    messages = decoded(path)
    assert [it["name"] for it in messages] == ["Logon", "Logon", "Heartbeat", "NewOrderCross"]
    assert [it["value"] for it in messages[3]["fields"] if it["name"] == "ClOrdID"] == ["X1-B", "X1-S"]
    assert crossgate("decode", path).stderr == f"Cut-off RFQs and crosses, skipped: 1 ({path}:5)\n"


@pytest.mark.parametrize(
    "fields",
    [
        "554=hunter2|",
        "95=12|96=a|58=hunter2|",
        "95=1|96=ab|hunter2|",
        "1401=7|1402=hunter2|",
        "212=18|213=35=A|554=hunter2|1|",
    ],
)
def test_a_secret_is_masked_whatever_it_holds(fields):
    shown = masked_fields(frame(b"FIX.4.4", f"35=A|{fields}553=me|".replace("|", "\x01").encode()))
    assert "hunter" not in str(shown)
    assert shown[-2] == (553, "me")


def test_names_agree_with_quickfix():
    stock = {}
    for version in ("FIX42", "FIX44", "FIXT11", "FIX50SP2"):
        root = ElementTree.parse(STOCK_DIR / f"{version}.xml").getroot()
        for field in root.find("fields"):
            stock.setdefault(int(field.get("number")), set()).add(field.get("name"))
    fields = named_fields(
        b"".join(b"%d=?\x01" % tag for tag in stock if tag < 7000 and tag != LEG_OPTION_DELTA)
    )
    named = [field for field in fields if not field.name.isdigit()]
    assert len(named) > 350
    assert [field for field in named if field.name not in stock[field.tag]] == []


def test_a_capture_is_listed_in_packet_order_with_its_keys_masked(tmp_path):
    capture = Capture()
    connection = capture.connect().establish()
    capture.connect("10.0.0.1:50001").write(Log().messages[0])
    connection.rfq(1)
    connection.send(2, 514, ClOrdID="\x1b[2J\x9b")
    connection.cross(20)
    messages = decoded(path := capture.save(tmp_path / "day.pcap"))
    assert [it.get("template") for it in messages] == [503, 504, None, 543, 546, 514, 544]
    assert (messages[1]["from"], messages[0]["fields"]["HMACSignature"]) == ("10.0.0.2:9000", "***")
    text = crossgate("decode", path).stdout
    assert f"{path}:7  10.0.0.1:50000 -> 10.0.0.2:9000  NewOrderCross (template 544, version 9)" in text
    assert "NoSides[2].Side 2 (Sell)" in " ".join(text.split())
    assert text.replace("\n", "").isprintable()
    assert ACCESS_KEY not in text + str(messages)


def test_a_file_with_no_messages_is_an_error(tmp_path):
    (path := tmp_path / "notes.txt").write_text("nothing here")
    result = crossgate("decode", path)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "no FIX messages found, and no iLink 3 frames" in result.stderr


@pytest.mark.reference
@pytest.mark.parametrize(
    ("name", "template"),
    [("Sequence", 506), ("QuoteCancel", 528), ("ExecutionReportStatus", 532), ("QuoteCancelAck", 563)],
)
def test_real_packets(name, template):
    messages = decoded(Path(os.environ["CROSSGATE_REFERENCE_DIR"], "ilink3/captures", f"{name}.pcap"))
    assert {(it["template"], it["name"]) for it in messages} == {(template, name)}


CROSS = Capture().connect().cross(0, 77)
BROKEN = with_header(CROSS, block_length=20)
LOGON = Log().messages[0]


@pytest.fixture
def journal(tmp_path):
    run, incoming, outgoing = Run(tmp_path / "journal"), Traffic(), Traffic()
    incoming.received, incoming.set_aside, outgoing.sent, outgoing.marks = [CROSS], [BROKEN], [LOGON], [0]
    run.journal.record(TRADER, run.numbers[TRADER], incoming)
    run.journal.record(EXCHANGE, run.numbers[EXCHANGE], outgoing)
    run.commit()
    run.close()
    return tmp_path


def test_a_journal_is_listed_with_its_sessions(journal):
    assert [(it["session"], it["kind"], it["name"]) for it in decoded(journal)] == [
        (TRADER, "received", "NewOrderCross"),
        (EXCHANGE, "sent", "Logon"),
    ]
    assert "short block" in crossgate("decode", journal).stderr


def test_journal_show_decodes_frames(journal):
    cross, broken, _ = crossgate("journal", "show", journal).stdout.splitlines()
    assert "received   NewOrderCross(544)|CrossID=77|" in cross
    assert f"an unreadable frame of {len(BROKEN)} bytes: short block" in broken


def test_journal_export_keeps_the_protocols_apart_and_says_what_it_left_out(journal):
    fix, frames = (crossgate("journal", "export", journal, "--format", it) for it in ("fix", "ilink3"))
    assert fix.stdout_bytes.partition(b" : ")[2] == LOGON + b"\n"
    assert fix.stderr.startswith("Left out: 2 iLink 3 messages. Use --format ilink3")
    assert frames.stdout_bytes == CROSS + BROKEN
    assert frames.stderr.startswith("Left out: 1 FIX message. Use --format fix")
    exported = crossgate("journal", "export", journal, "--format", "json").stdout
    cross, broken, _ = map(json.loads, exported.splitlines())
    assert (cross["template"], cross["fields"]["CrossID"]) == (544, 77)
    assert cross["message"].encode("latin-1") == CROSS
    assert broken["error"].startswith("short block")

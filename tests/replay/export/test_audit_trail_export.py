import csv
import io

import pytest
from typer.testing import CliRunner

from gateway.cli.main import app
from gateway.clock import rfc3339
from gateway.ilink3.wire.schema import LAYOUTS
from gateway.replay.export.audit_trail import AuditTrail
from gateway.replay.read.journals import JournalMessage
from tests.replay.support import read, replayed
from tests.support.binary_rig import BinaryRig, cancel, cross, frame, order, party_details, report


@pytest.fixture
def rig(tmp_path):
    rig = BinaryRig(tmp_path)
    yield rig
    rig.close()


def export(rig, *options):
    arguments = ["journal", "export", str(rig.config.state_dir), "--format", "audit-trail", *options]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def cells(result, *columns):
    return [tuple(row[it] for it in columns) for row in csv.DictReader(io.StringIO(result.stdout))]


def test_what_entered_is_exported_and_audits_as_the_journal_does(rig, tmp_path):
    rig.quoted()
    rig.trader.send(cross(1))  # held until its window opens
    rig.at(20)
    rig.trader.send(cross(2))  # rejected, so it never reaches the exchange
    result = export(rig)
    assert cells(
        result, "Message Direction", "Message Type", "Instrument", "Buy/Sell Indicator", "Limit Price"
    ) == [
        ("TO CME", "R", "1001", "", ""),
        ("FROM CME", "b--0", "", "", ""),
        ("TO CME", "s", "1001", "1", "41.875"),
        ("TO CME", "s", "1001", "2", "41.875"),
    ]
    assert set(cells(result, "Session ID", "Executing Firm ID", "Operator ID")) == {("E00", "001", "OP1")}
    assert len(result.stdout.partition("\n")[0].split(",")) == 54
    (path := tmp_path / "trail.csv").write_bytes(result.stdout_bytes)
    found = [
        replayed(it, "--instruments", tmp_path / "instruments.csv").decisions
        for it in (path, rig.config.state_dir)
    ]
    assert [(it["verdict"], it["time"], it["waited_s"]) for (it,) in found] == 2 * [
        ("compliant", found[1][0]["time"], found[1][0]["waited_s"])
    ]


def test_an_order_keeps_its_flow_id_and_its_session_its_name_after_since(rig):
    rig.resting("O1", 71)
    rig.at(1)
    since = rfc3339(rig.now.wall_ns)
    rig.trader.send(cancel("O2", 71))
    rig.exchange.send(report("O2", 71, 534))
    whole, part = (cells(export(rig, *it), "Order Flow ID", "Session ID") for it in ((), ("--since", since)))
    assert (len(whole), len(set(whole)), part) == (4, 1, whole[2:])


def test_text_stays_text_and_comes_back_as_it_was(rig, tmp_path):
    rig.trader.send(party_details("@SUM(A1)"))
    rig.trader.send(order('=1+2,"x";-3', price="-0.25", PartyDetailsListReqID=0))
    result = export(rig)
    assert cells(result, "Account Number", "Client Order ID", "Limit Price") == [
        ("'@SUM(A1)", "", ""),
        ("", "'=1+2,\"x\";'-3", "-0.25"),
    ]
    (path := tmp_path / "trail.csv").write_bytes(result.stdout_bytes)
    assert b'\x0111==1+2,"x";-3\x011=@SUM(A1)\x01' in read(path).raws[0]


def test_every_business_message_has_a_row_that_reads_back(tmp_path):
    trail, path = AuditTrail(out := io.BytesIO()), tmp_path / "trail.csv"
    layouts = [it for it in LAYOUTS[9].values() if it.seq_num_at and it.template not in (543, 544, 566)]
    for layout in layouts:
        values = {"SendingTimeEpoch": 1_800_000_000 * 10**9, "ClOrdID": "A", "Side": 1}
        raw = frame(
            layout.template, **{name: it for name, it in values.items() if name in layout.block.known}
        )
        kind = "received" if layout.uuid_at else "sent"
        trail.add(JournalMessage("desk/exchange", kind, raw), is_wanted=True)
    trail.add(JournalMessage("other/exchange", "sent", b"8=FIX.4.4\x01"), is_wanted=True)
    path.write_bytes(out.getvalue())
    tally = read(path).tally
    assert (tally.messages, tally.warnings, trail.left_out) == (len(layouts), [], {"FIX message": 1})


def test_the_traders_side_is_no_audit_trail(rig):
    assert export(rig, "--side", "trader").exit_code == 2

"""Writes small logs, and reads or replays them."""

import json
import re
from collections import Counter
from contextlib import ExitStack
from types import SimpleNamespace

from typer.testing import CliRunner

from gateway.cli.main import app
from gateway.clock import SECOND
from gateway.fix.wire.codec import frame
from gateway.fix.wire.timestamps import format_timestamp, parse_timestamp
from gateway.replay.progress import no_progress
from gateway.replay.read.files import find_files
from gateway.replay.read.reading import Logs
from gateway.replay.read.selection import Selection

OPTION = "LOK9 C5500"  # R-Cross or A-Cross, 15 to 30 s after an RFQ
FUTURE = "ESM9"  # G-Cross


class Log:
    """Each method adds a message, so many seconds after `start`. Fields are written with `|`."""

    def __init__(
        self, start="20190312-14:00:00", *, firm="DESK", exchange="CME", logon=True, version="FIX.4.4"
    ):
        self.start_ns = parse_timestamp(start.encode())
        self.firm, self.exchange, self.version = firm, exchange, version
        self.whole_seconds = False
        self.messages = []
        self.last_at = 0
        self._numbers = Counter() if logon else Counter({True: 500, False: 500})
        if logon:
            self.send(0, "A", "98=0|108=30|")
            self.answer(0, "A", "98=0|108=30|")

    def send(self, at, msg_type, fields="", *, from_firm=True, seq=None):
        self._numbers[from_firm] += seq is None
        self.last_at = at
        sender, target = (self.firm, self.exchange) if from_firm else (self.exchange, self.firm)
        stamp = format_timestamp(self.start_ns + round(at * SECOND)).decode()[
            : 17 if self.whole_seconds else None
        ]
        text = (
            f"35={msg_type}|34={seq or self._numbers[from_firm]}|49={sender}|52={stamp}|56={target}|{fields}"
        )
        self.messages.append(frame(self.version.encode(), text.replace("|", "\x01").encode()))
        return seq or self._numbers[from_firm]

    def answer(self, at, msg_type, fields=""):
        return self.send(at, msg_type, fields, from_firm=False)

    def rfq(self, at, rfq_id="Q1", symbol=OPTION, *, ack_after=0.002):
        seq = self.send(at, "R", f"131={rfq_id}|146=1|55={symbol}|")
        if ack_after is not None:
            self.answer(at + ack_after, "b", f"131={rfq_id}|297=0|")
        return seq

    def cross(self, at, cross_id="X1", symbol=OPTION, extra="", *, initiator=0):
        sides = f"552=2|54=1|11={cross_id}-B|1=BUYER|38=10|54=2|11={cross_id}-S|1=SELLER|38=10|"
        terms = f"55={symbol}|60=20190312-14:00:00|40=2|44=1.5|"
        return self.send(at, "s", f"548={cross_id}|549=3|550={initiator}|{sides}{terms}{extra}")

    def order(self, at, order_id, side, symbol=FUTURE, extra="", *, price=100, account="ACCOUNT", ack=True):
        terms = f"55={symbol}|54={side}|38=10|40=2|44={price}|60=20190312-14:00:00|"
        self.send(at, "D", f"11={order_id}|1={account}|{terms}{extra}")
        if ack:
            self.report(at + 0.002, order_id, "0", side, symbol)

    def report(self, at, order_id, status, side=1, symbol=FUTURE):
        left = 10 if status == "0" else 0
        ids = f"37=E{order_id}|11={order_id}|17=T{len(self.messages)}|"
        self.answer(at, "8", f"{ids}150={status}|39={status}|55={symbol}|54={side}|151={left}|14=0|6=0|")

    def linked(self, at, link, role, protocol="G", symbol=FUTURE, *, ack=True):
        time_in_force = "59=3|" if (protocol, role) == ("A", 2) else ""
        extra = f"{time_in_force}20539={protocol}|20540={link}|20541={role}|"
        self.order(at, f"{link}-{role}", role, symbol, extra, ack=ack)

    def copy(self, report, header=""):
        """As a drop copy wraps it, a millisecond after it was sent."""
        sent_ns = parse_timestamp(re.search(rb"52=([-\d:.]+)", report)[1])
        wrapped = f"<RTRF>{report.decode()}</RTRF>"
        self.answer(
            (sent_ns - self.start_ns) / SECOND + 0.001, "n", f"{header}212={len(wrapped)}|213={wrapped}|"
        )

    def fill(self, at, order_id, side, symbol=FUTURE, *, price=100, traded_at=None):
        """`traded_at` is by the exchange's matching engine."""
        stamp = format_timestamp(self.start_ns + round((at if traded_at is None else traded_at) * SECOND))
        ids = f"37=E{order_id}|11={order_id}|17=T{len(self.messages)}|150=F|39=2|"
        terms = f"55={symbol}|54={side}|32=10|31={price}|151=0|14=10|6={price}|60={stamp.decode()}|"
        self.answer(at, "8", ids + terms)

    def lose(self, count=1, *, from_firm=True):
        """So many messages are sent, and not logged."""
        self._numbers[from_firm] += count

    def text(self):
        return b"".join(message + b"\n" for message in self.messages)

    def save(self, path):
        path.write_bytes(self.text())
        return path


def read(*paths, everything=True):
    with ExitStack() as cleanup:
        logs = Logs(Selection(everything), cleanup)
        logs.read(find_files(map(str, paths), cleanup), no_progress)
        logs.put_in_order()
        entries = list(logs.recording)
    return SimpleNamespace(tally=logs.tally, entries=entries, raws=[entry.raw for entry in entries])


def crossgate_replay(*arguments, stdin=None):
    return CliRunner().invoke(app, ["replay", *map(str, arguments)], input=stdin, catch_exceptions=False)


def replayed(*arguments):
    result = crossgate_replay(*arguments, "--format", "json")
    assert result.exit_code in (0, 1), result.stderr
    document = json.loads(result.stdout)
    outcomes = [
        " ".join(filter(None, (decision["cross_id"], decision["verdict"], decision["reason"])))
        for decision in document["decisions"]
    ]
    return SimpleNamespace(**document, outcomes=outcomes, exit_code=result.exit_code)

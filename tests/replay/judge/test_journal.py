"""Journals that a real Gateway wrote, on a virtual clock."""

import random
from contextlib import closing
from pathlib import Path

import pytest

from gateway.inputs.rules.rulebook import load_rulebook
from gateway.proxy import control
from tests.replay.support import Log, crossgate_replay, replayed
from tests.support import binary_rig as binary
from tests.support import rig as fix
from tests.support.rig import CORN_OPTION, CRUDE, INDEX_OPTION, Rig


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


def made(rig):
    return [decision.to_json() for decision in rig.decisions]


class Day:
    """Traders, an exchange and an operator that do things at random, and often too soon."""

    def __init__(self, rig, seed):
        self.rig, self.random, self.seconds, self.count = rig, random.Random(seed), 0, 0

    def run(self, steps):
        usual = [self.quote, self.cross, self.link, self.work, self.order, self.wait, self.wait, self.cancel]
        rare = [self.drop, self.restart, self.halt, self.veto, self.stall, self.ask_again]
        for _ in range(steps):
            self.count += 1
            self.route = self.random.choice(list(self.rig.traders))
            self.trader, self.exchange = self.rig.traders[self.route], self.rig.exchanges[self.route]
            self.random.choice(rare if self.random.random() < 0.1 else usual)()
            if self.random.random() < 0.8:
                self.answer()
        self.rig.gateway.stop(self.rig.now)
        self.rig.flush()

    def answer(self):
        for exchange in self.rig.exchanges.values():
            for heard in exchange.take():
                if self.random.random() < 0.1:
                    exchange.send(f"35=3|45={heard[34]}")
                elif heard[35] == "R":
                    exchange.send(f"35=b|131={heard[131]}|297=0")
                elif heard[35] in "Ds":
                    exchange.send(fix.report(heard[11], self.random.choice("000028")))

    def quote(self):
        self.trader.send(fix.rfq(f"Q{self.count}", self.random.choice([CORN_OPTION, CRUDE])))

    def cross(self):
        self.trader.send(
            fix.cross(f"X{self.count}", self.random.choice([CORN_OPTION] * 3 + [INDEX_OPTION, "?"]))
        )

    def link(self):
        protocol = self.random.choice("GA")
        self.trader.send(fix.linked(protocol, 1, f"L{self.count}"))
        if self.random.random() < 0.8:
            self.random.choice(list(self.rig.traders.values())).send(
                fix.linked(protocol, 2, f"L{self.count}")
            )

    def work(self):
        self.trader.send(fix.worked(self.random.choice("GA"), f"X{self.count}"))

    def order(self):
        side, account = self.random.choice([1, 2]), self.random.choice(["BUYER", "OTHER"])
        self.trader.send(fix.order(f"O{self.count}", side=side, account=account))

    def cancel(self):
        self.trader.send(fix.cancel(f"X{self.count - self.random.randint(1, 3)}-B", f"K{self.count}"))

    def wait(self):
        self.seconds += self.random.choice([0.003, 0.5, 2, 4.9, 12])
        self.rig.at(self.seconds)

    def stall(self):
        self.seconds += self.random.choice([3, 29])
        self.rig.freeze_until(self.seconds).at(self.seconds)

    def drop(self):
        self.exchange.drop()
        self.cross()
        self.exchange.log_on()

    def restart(self):
        self.rig.restart(self.random.choice(["boot", "another boot"]))

    def halt(self):
        self.operate(action="halt", scope="crosses")
        self.cross()
        self.operate(action="resume")

    def veto(self):
        for hold in self.rig.guard.holds(self.route, self.rig.now, 1):
            self.operate(action="cancel", id=hold.name)

    def operate(self, **body):
        control.perform(self.rig.gateway, {"route": self.route, **body}, "test", self.rig.now)
        self.rig.flush()

    def ask_again(self):
        self.exchange.send(f"35=2|7={max(self.exchange.session.numbers.next_out - 8, 1)}|16=0")
        self.rig.at(self.seconds)
        self.exchange.take()


class BinaryDay(Day):
    def answer(self):
        for exchange in self.rig.exchanges.values():
            for heard in exchange.take():
                if self.random.random() < 0.1:
                    exchange.send(binary.frame(521, RefSeqNum=heard.seq_num))
                elif heard.template == 543:
                    exchange.send(binary.rfq_ack(heard.get("QuoteReqID"), self.random.choice([0, 0, 0, 5])))
                elif heard.template in (514, 544, 566):
                    order = heard if heard.template == 514 else heard.group("NoSides")[0]
                    template = self.random.choice([522, 522, 522, 523])
                    exchange.send(binary.report(order.get("ClOrdID"), heard.seq_num, template))

    def quote(self):
        self.trader.send(
            binary.rfq(self.count, self.random.choice([binary.CORN_OPTION, binary.CRUDE_OPTION]))
        )

    def cross(self):
        security_id = self.random.choice([binary.CORN_OPTION] * 3 + [binary.INDEX_OPTION, 42])
        self.trader.send(binary.cross(self.count, security_id, self.random.choice([None, 20])))

    def link(self):
        """It has no linked orders. Instead, a cross with its party details on demand."""
        details = binary.party_details("BUYER"), binary.party_details("SELLER")
        self.trader.send(*details, binary.cross(self.count, binary.CORN_OPTION, parties=(0, 0)))

    work = quote

    def order(self):
        security_id = self.random.choice([binary.CRUDE, binary.CORN_OPTION])
        self.trader.send(binary.order(f"O{self.count}", security_id, side=self.random.choice([1, 2])))

    def cancel(self):
        self.trader.send(binary.cancel(f"X{self.count - self.random.randint(1, 3)}-B"))

    def ask_again(self):
        """What the gateway last sent is lost, and the exchange says so with a NotApplied."""
        self.quote()
        self.cross()
        if self.exchange.heard:
            self.exchange.lose()
            self.exchange.log_on()


SETTINGS = [
    {},
    {"auto_rfq": True},
    {"early": "reject"},
    {"rfq_ack": False},
    {"undeclared": "hold", "edition": "2018-01-08"},
]


@pytest.mark.parametrize("seed", range(10))
def test_enforce_gives_the_decisions_that_the_run_made(tmp_path, state, seed):
    with closing(Rig(tmp_path, routes={"a": {}, "b": {}}, **SETTINGS[seed % len(SETTINGS)])) as rig:
        Day(rig, seed).run(150)
    assert len({verdict.split()[0] for verdict in rig.verdicts}) >= 4
    assert replayed(state, "--enforce").decisions == made(rig)


@pytest.mark.parametrize("seed", [*range(9), 42])
def test_enforce_gives_the_decisions_that_a_binary_run_made(tmp_path, state, seed):
    settings = SETTINGS[seed % len(SETTINGS)]
    with closing(binary.BinaryRig(tmp_path, routes={"a": {}, "b": {}}, **settings)) as rig:
        BinaryDay(rig, seed).run(150)
    assert len({verdict.split()[0] for verdict in rig.verdicts}) >= 2
    assert replayed(state, "--enforce", "--instruments", tmp_path / "instruments.csv").decisions == made(rig)
    audited = replayed(state, "--config", tmp_path / "crossgate.toml", "--no-alerts").decisions
    assert {decision["verdict"] for decision in audited} == {"compliant"}


@pytest.mark.parametrize(
    ("mode", "outcomes"),
    [("enforce", ["1 compliant"]), ("monitor", ["1 violation TOO_EARLY", "2 violation NO_RFQ"])],
)
def test_an_audit_of_a_binary_journal_judges_what_was_entered(tmp_path, state, mode, outcomes):
    with closing(binary.BinaryRig(tmp_path, mode=mode)) as rig:
        rig.quoted().at(1).trader.send(binary.cross(1))
        rig.at(20).trader.send(binary.cross(2, binary.CRUDE_PUT))
    result = replayed(state, "--config", tmp_path / "crossgate.toml")
    assert (result.outcomes, result.summary["warnings"], result.summary["flaws"]) == (outcomes, [], [])
    assert result.summary["routes"] == [{"route": "desk", "firm": "ACME", "dialect": "ilink3"}]
    assert {it["reason"] for it in replayed(state).decisions} == {"UNKNOWN_INSTRUMENT"}


@pytest.fixture
def held_and_rejected(tmp_path):
    def run(**settings):
        with closing(Rig(tmp_path, at="2020-06-01 16:00Z", **settings)) as rig:  # A-Cross was permitted
            rig.quoted().at(1).trader.send(fix.cross("R"), fix.order("AHEAD", CORN_OPTION, account="BUYER"))
            rig.at(7).trader.send(fix.cross("NONE", "OZCH7 C0500", cross_type=20), fix.linked("G", 1))
            rig.exchange.send(fix.report("L1-1"))
            rig.at(9).trader.send(fix.linked("G", 2))
            if settings.get("mode") == "monitor":
                rig.exchange.send(fix.report("L1-1", "2"))
            rig.at(20).trader.send(fix.rfq("Q2", CRUDE))
            rig.exchange.send("35=b|131=Q2|297=0")
            rig.trader.send(fix.worked("A", "A", initiator=2))
            rig.at(30).gateway.stop(rig.now)
            rig.flush()
        return rig

    return run


def test_an_audit_judges_what_was_entered_with_its_private_tags_put_back(held_and_rejected, state):
    held_and_rejected()
    for alerts, raised in (("--alerts", ["R alert TRADED_AHEAD"]), ("--no-alerts", [])):
        result = replayed(state, alerts)
        assert result.outcomes == [*raised, "R compliant", "L1 compliant", "A compliant"]
    assert [(it["protocol"], it["route"], it["firm"]) for it in result.decisions] == [
        (it, "desk", "ACME") for it in "RGA"
    ]
    assert result.summary["warnings"] == []


def test_a_monitors_journal_audits_to_its_violations_and_enforces_to_holds(held_and_rejected, state):
    held_and_rejected(mode="monitor")
    violations = [
        "R violation TOO_EARLY",
        "NONE violation NO_RFQ",
        "L1 violation TOO_EARLY",
        "A violation TOO_EARLY",
    ]
    assert replayed(state).outcomes == violations
    outcomes = replayed(state, "--enforce", "--no-alerts").outcomes
    assert [it for it in outcomes if "held" not in it] == [
        "R released",
        "NONE rejected NO_RFQ",
        "L1 released",
        "A released",
    ]


def test_another_config_changes_the_outcome(held_and_rejected, tmp_path, state):
    held_and_rejected()
    config = tmp_path / "crossgate.toml"
    config.write_text(config.read_text().replace("[rules]", "[rules]\nauto_rfq = true"))
    decisions = [
        it for it in replayed(state, "--enforce", "--config", config).decisions if it["cross_id"] == "NONE"
    ]
    assert [(it["verdict"], it["waited_s"]) for it in decisions] == [("held", 0), ("released", 5.01)]


def test_enforce_says_when_a_newer_edition_has_come_since_the_run(tmp_path, state, monkeypatch):
    released = load_rulebook(folder=Path(__file__).parents[2] / "inputs/rules/rules-format-1")
    monkeypatch.setattr(fix, "_rulebook", lambda *_: released)
    with closing(Rig(tmp_path)) as rig:
        rig.trader.send(fix.cross("X1", cross_type=3), fix.cross("X2", cross_type=3))
    (warning,) = replayed(state, "--enforce").summary["warnings"]
    assert "Add --edition 2020-04-06" in warning
    assert replayed(state, "--enforce", "--edition", "2020-04-06").outcomes == [
        "X1 rejected NO_RFQ",
        "X2 rejected NO_RFQ",
    ]


def test_a_segment_replays_from_its_snapshot(tmp_path, state):
    with closing(Rig(tmp_path)) as rig:
        rig.quoted().at(1).restart()
        rig.at(6).trader.send(fix.cross())
    assert rig.verdicts == ["forwarded"]
    assert replayed(max((state / "journal").glob("*.journal")), "--enforce").decisions == made(rig)


def test_a_damaged_journal_is_an_error(held_and_rejected, state):
    held_and_rejected()
    (segment,) = (state / "journal").glob("*.journal")
    segment.write_bytes(segment.read_bytes().replace(b"548=NONE", b"548=GONE"))
    result = crossgate_replay(state)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "the journal is damaged" in result.stderr


def test_enforce_takes_a_journal_alone(held_and_rejected, tmp_path, state):
    held_and_rejected()
    result = crossgate_replay(state, Log().save(tmp_path / "fix.log"), "--enforce")
    assert result.exit_code == 2
    assert "alone" in result.stderr

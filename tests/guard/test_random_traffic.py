"""Random traders and a random exchange around the gateway, and an independent checker behind them."""

import heapq
import itertools
import random
import re

import pytest

from gateway.guard.judging import screening
from gateway.inputs.rules.rulebook import load_rulebook
from gateway.rulebook import rulebook
from gateway.rulebook.instruments import contracts
from gateway.rulebook.instruments.identifiers import Identifiers
from tests.guard import checker
from tests.support.rig import (
    CRUDE,
    INDEX,
    cancel,
    cross,
    linked,
    ns,
    replace,
    report,
    rfq,
    worked,
)

ROUTES = {"a": {}, "b": {}, "other": {"firm": "OTHER"}}
SYMBOLS = {
    "X": checker.OPTIONS,  # an RFC
    "A": [CRUDE] * 5 + [INDEX],
    "G": [CRUDE, INDEX, INDEX, checker.CORN],
}
# A day under each edition, which the gateway has to find for itself.
DAYS = {
    "2020-04-06": "2020-06-01 16:00Z",
    "2024-04-19": "2025-06-02 16:00Z",
    "2026-02-23": "2026-12-21 16:00Z",
}
TODAY = "2026-02-23"
DELAYS_S = [0, 0.001, 1, 4.8, 5, 5.05, 5.3, 10, 14.9, 15.1, 20, 29.5, 29.8, 30.1, 45]


class World:
    def __init__(self, make, edition, seed, **settings):
        rig = make(at=DAYS[edition], routes=ROUTES, **settings)
        self.rig, self.edition, self.random = rig, edition, random.Random(seed)
        self.events, self.turn = [], itertools.count()
        self.entries, self.attempts, self.withdrawn, self.answered_at = [], [], set(), {}
        self.arrives_ns = dict.fromkeys(ROUTES, 0)
        for number in range(25):
            self.plan_cross(number, ns(self.random.uniform(0, 400)))
        while rig.guard.wake_ns < rig.began_ns + ns(600) or self.events:
            self.run_next()

    def respelled(self, text):
        """The message with its instrument spelled in any of the ways that name it."""
        symbol = re.search(r"\|55=([^|]+)", text)[1]
        return text.replace(f"|55={symbol}", f"|55={self.random.choice(checker.NAMINGS[symbol])}")

    def later(self, at_ns, action, *arguments):
        heapq.heappush(self.events, (at_ns, next(self.turn), action, arguments))

    def run_next(self):
        rig = self.rig
        timer_ns = rig.guard.wake_ns - rig.began_ns
        if not self.events or timer_ns <= self.events[0][0]:
            rig.at(0, max(timer_ns, rig.now.mono_ns - rig.began_ns))
        else:
            at_ns, _, action, arguments = heapq.heappop(self.events)
            rig.at(0, at_ns)
            action(*arguments)
        for name, exchange in rig.exchanges.items():
            for message in exchange.take():
                trip_ns = ns(self.random.choice([0, 0.001, 0.05, 0.2]))
                self.arrives_ns[name] = max(self.arrives_ns[name], message.at_ns + trip_ns)
                self.later(self.arrives_ns[name], self.enter, name, message, self.arrives_ns[name])

    def plan_cross(self, number, at_ns):
        pick, chance = self.random.choice, self.random.random
        protocol = pick("XXXXXAGG" if self.edition != "2020-04-06" else "XXXXAAGG")
        name, symbol = f"{protocol}{number}", pick(SYMBOLS[protocol])
        one, another = pick([("a", "a"), ("a", "b"), ("other", "other")])
        first, second = self.rig.traders[one], self.rig.traders[another]
        for copy in range(pick([0, 1, 1, 1, 2]) if protocol in "AX" else 0):
            self.later(
                at_ns + ns(copy * chance()),
                first.send,
                self.respelled(
                    rfq(f"Q{number}.{copy}", pick([symbol] * 4 + checker.NEIGHBOURS.get(symbol, [])))
                ),
            )
        cross_ns, held = at_ns + ns(pick(DELAYS_S)), f"{name}-S"
        protocols = {protocol}
        if protocol == "X":
            cross_type, mark = pick([3, 3, 20, 20, 21]), pick(["", "", "20539=C", "20539=R"])
            protocols = {checker.run_as(self.edition, symbol, cross_type), *({"R"} & set(mark))}
            self.later(
                cross_ns, second.send, self.respelled(cross(name, symbol, mark, cross_type=cross_type))
            )
        elif chance() < 0.5:
            self.later(cross_ns, second.send, self.respelled(worked(protocol, name, symbol)))
        else:
            held, sender = f"{name}-2", first if protocol == "G" else second
            self.later(
                at_ns if protocol == "G" else cross_ns,
                sender.send,
                self.respelled(linked(protocol, 1, name, symbol)),
            )
            gap_s = pick([0, 0.5, 0.9, 1.5]) if protocol == "A" else 0
            self.later(cross_ns + ns(gap_s), second.send, self.respelled(linked(protocol, 2, name, symbol)))
            if gap_s > 0.5:
                self.withdrawn.add(name)
            if protocol == "G" and chance() < 0.5:
                change = replace(f"{name}-1", f"{name}-1b").replace(CRUDE, symbol)
                self.later(at_ns + ns(chance() * 6), first.send, change)
        if chance() < 0.15:
            self.later(cross_ns + ns(chance() * 6), second.send, cancel(held))
            self.withdrawn.add(name)
        self.attempts.append(checker.Attempt(cross_ns, second.route.firm, symbol, name, protocols))

    def enter(self, route, message, at_ns):
        exchange, pick = self.rig.exchanges[route], self.random.choice
        was_refused = message[35] in "RG" or message.get(11, "").endswith("-1")
        was_refused = was_refused and self.random.random() < 0.15
        self.entries.append(
            checker.Entry(at_ns, exchange.route.firm, checker.as_listed(message), was_refused)
        )
        name = message.get(131) or message.get(11)
        if message[35] == "R":
            answer = f"35=b|131={name}|297={5 if was_refused else 0}"
        elif message[35] == "G":
            answer = f"35=9|11={name}|39=0|434=2" if was_refused else report(name, "5")
        elif message[35] in "Ds":
            answer = report(name, "8" if was_refused else "0")
        else:
            return
        # A venue that gives no acknowledgements has to refuse promptly, or no gateway could know.
        is_prompt = was_refused and not exchange.route.exchange.rfq_ack
        delay_s = (
            0.05 if is_prompt else pick([0, 0.002, 0.002, 0.3, 2, 9, 26] if message[35] == "R" else [0, 0.3])
        )
        if was_refused or exchange.route.exchange.rfq_ack or message[35] != "R":
            self.later(at_ns + ns(delay_s), exchange.send, answer)
        self.answered_at[name] = at_ns + ns(delay_s)

    def violations(self):
        return checker.violations(self.edition, self.entries)

    def named(self, *verdicts):
        return {it.cross_id for it in self.rig.decisions if it.verdict in verdicts and it.cross_id}


@pytest.mark.parametrize(
    "settings",
    [{}, {"rfq_ack": False}, {"auto_rfq": True}, {"early": "reject"}],
    ids=lambda settings: next(iter(settings), "defaults"),
)
def test_no_violation_enters_and_no_plainly_lawful_cross_is_rejected(make, settings):
    lawful_count = entered_count = 0
    for seed, edition in zip(range(24), itertools.cycle([*DAYS, TODAY])):
        world = World(make, edition, seed, **settings)
        assert world.violations() == {}, f"seed {seed}"
        entered = world.named("forwarded", "released")
        assert entered | world.named("rejected", "cancelled") == {it.name for it in world.attempts}
        lawful = (
            checker.plainly_lawful(edition, world.attempts, world.entries, world.answered_at)
            - world.withdrawn
        )
        if "early" in settings:  # the trader asked for these to be rejected
            lawful -= {
                it.cross_id for it in world.rig.decisions if it.reason in ("TOO_EARLY", "RFQ_UNACKNOWLEDGED")
            }
        assert lawful <= entered, f"seed {seed}"
        lawful_count, entered_count = lawful_count + len(lawful), entered_count + len(entered)
    assert entered_count >= lawful_count > 50


def test_the_checker_finds_violations_when_the_guard_only_monitors(make):
    kinds = set()
    for seed, edition in zip(range(18), itertools.cycle(DAYS)):
        found = World(make, edition, seed, mode="monitor").violations()
        kinds |= set(found.values())
        assert found, f"seed {seed}"
    assert kinds == {"forbidden", "early", "no first order", "bad sequence", "no RFQ in the window"}


def believe_the_mark(held, ruling):
    held.protocol = held.declared or ruling.rfc_protocol(held.on_wire)
    return ruling.objection(held.protocol)


@pytest.mark.parametrize(
    "fault",
    [
        (rulebook.Ruling, "rfc_protocol", lambda ruling, _: ruling.default),
        (
            rulebook.Ruling,
            "rfc_protocol",
            lambda ruling, asked: asked or min(ruling.permitted, default=ruling.default),
        ),
        (screening, "_choose_protocol", believe_the_mark),
        (contracts.Contract, "identity", property(lambda contract: contract.root)),
        (rulebook.Rulebook, "_in_force", lambda book, _: book.edition("2020-04-06")),
    ],
    ids=[
        "549 is ignored",
        "C is always the default",
        "the mark is believed",
        "an instrument is its root",
        "the edition is out of date",
    ],
)
def test_the_checker_finds_violations_when_the_guard_is_broken(make, monkeypatch, fault):
    # Rulings are cached, and other tests share the rig's rulebook.
    monkeypatch.setattr("tests.support.rig._rulebook", load_rulebook)
    monkeypatch.setattr(*fault)
    monkeypatch.setattr(Identifiers, "agrees_with", lambda *_: True)  # a second line of defence
    assert any(World(make, TODAY, seed).violations() for seed in range(20))

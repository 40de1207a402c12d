"""The examples in docs/trading.md are what the gateway does."""

import re
from pathlib import Path

from tests.support.rig import cancel, report

MANUAL = (Path(__file__).parents[3] / "docs" / "trading.md").read_text()
EXAMPLES = re.findall(r"^35=.*", MANUAL, re.MULTILINE)
SENT = [text for text in EXAMPLES if text[3] not in "8j"]


def test_the_crosses_enter(rig):
    rig.trader.send(*SENT)
    rig.exchange.send("35=b|131=Q1|297=0", report("B2"), report("S3"))
    entered = [it[11] for it in rig.at(6).exchange.take() if 11 in it]
    assert (sorted(entered), rig.verdicts.count("released")) == (["B1", "B2", "B3", "S2", "S3"], 3)


def test_the_answers_are_the_gateways(rig):
    cross = SENT[1]
    rig.trader.send(cross)
    rig.trader.take()
    rig.quoted().trader.send(cross, cancel("B1"), "35=0", "35=t|548=X9|551=X1")
    answers = [text for text in EXAMPLES if text not in SENT]
    assert len(answers) == 4
    for text in answers:
        fields = [f"|{field}|" for field in text.split("|") if field != "..."]
        assert any(all(field in heard.text for field in fields) for heard in rig.trader.history), text

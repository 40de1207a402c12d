"""Logs that other projects' engines wrote."""

import pytest

from tests.replay.support import replayed

pytestmark = pytest.mark.reference

COUNTS = {
    "quickfix-go-fixt.log": 88,
    "log4j-no-date.log": 48,
    "log4j-mixed-versions.log": 11,
    "caret-a.log": 20,
    "pipes-rfq.log": 46,
    "store-body.log": 65,
    "one-line.log": 16,
    "resends-crlf.log": 473,
    "new-order-cross.txt": 4,
}


@pytest.mark.parametrize("use", ["--alerts", "--no-alerts", "--enforce"])
@pytest.mark.parametrize("name", COUNTS)
def test_every_message_is_counted(reference_dir, name, use):
    assert replayed(reference_dir / "data/logs" / name, use).summary["messages"] == COUNTS[name]


def test_all_of_them_as_one_folder(reference_dir):
    assert replayed(reference_dir / "data/logs").summary["messages"] == sum(COUNTS.values())


def test_a_cross_whose_sides_have_parties_but_no_order_ids(reference_dir):
    result = replayed(reference_dir / "data/logs/new-order-cross.txt")
    assert result.outcomes == ["184214 violation MALFORMED_CROSS"]

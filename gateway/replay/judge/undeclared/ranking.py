"""Puts undeclared pairs in order, the worst first. They wait in a temporary database, so any number fit."""

import pickle
import sqlite3
from collections.abc import Iterator
from dataclasses import replace
from typing import Final

from gateway.clock import SECOND
from gateway.guard.decision import Decision
from gateway.replay.judge.undeclared.pairs import Pair
from gateway.rulebook.terms import Kind

_SCHEMA: Final = """
    PRAGMA journal_mode = OFF;
    CREATE TABLE pair (traded, differ, is_option, is_quick, firm, one, other);
    CREATE TABLE alert (pickled);
"""
# A quoting system's bids and offers are for one account, so they come after all that may be between two.
_WORST_FIRST: Final = """
    SELECT number, times FROM (
        SELECT rowid AS number, *,
               iif(one IS NULL, 1, count(*) OVER (PARTITION BY firm, one, other, traded IS TRUE)) AS times
        FROM pair)
    ORDER BY traded IS TRUE DESC, coalesce(differ, 0.5) DESC, traded IS NULL DESC,
             is_option DESC, is_quick DESC, times DESC, number
"""


class Ranking:
    def __init__(self) -> None:
        self._database = sqlite3.connect("")  # on disk, nameless, and gone when closed
        self._database.executescript(_SCHEMA)

    def close(self) -> None:
        self._database.close()

    def add(self, pair: Pair) -> None:
        alert = pair.alert
        facts = (
            alert.traded,
            alert.accounts_differ,
            alert.kind is Kind.OPTION,
            (alert.waited_ns or 0) < SECOND,
        )
        row = *facts, alert.firm, *(pair.accounts or (None, None))
        self._database.execute("INSERT INTO pair VALUES (?, ?, ?, ?, ?, ?, ?)", row)
        self._database.execute("INSERT INTO alert VALUES (?)", (pickle.dumps(alert),))

    def __iter__(self) -> Iterator[Decision]:
        for number, times in self._database.execute(_WORST_FIRST):
            (pickled,) = self._database.execute(
                "SELECT pickled FROM alert WHERE rowid = ?", (number,)
            ).fetchone()
            alert: Decision = pickle.loads(pickled)
            if times > 1 and alert.accounts_differ:
                verb = "traded" if alert.traded else "met"
                alert = replace(alert, detail=f"{alert.detail}. These two accounts {verb} so {times:,} times")
            yield alert

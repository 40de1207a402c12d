"""`--expect`: compares decisions with saved ones, for a user's CI.

Crosses are compared one by one, so the order among them does not matter. Wording and clock times are
left out: a new release may reword a detail, and a live timer is never exact.
"""

import json
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Final

from gateway.errors import InputError
from gateway.guard.decision import Decision, Verdict
from gateway.inputs.table import header_check, read_rows
from gateway.inputs.text import read_text
from gateway.replay.report.data import as_text_cell

MAX_DIFFERENCES_KEPT: Final = 50
WAIT_TOLERANCE_S: Final = 0.1

_REQUIRED: Final = ("cross_id", "verdict")
_WORDS: Final = ("reason", "protocol", "kind")  # the product's own, so letter case carries no meaning
_NAMES: Final = ("instrument", "product_group", "edition", "rfq_id", "route", "firm")
_OPTIONAL: Final = (*_WORDS, *_NAMES, "waited_s")
_REWRITTEN_DATE: Final = re.compile(r"\d{5}|\d+[./]\d+[./]\d+|\d\d?[ -][A-Za-z]{3}[ -]\d+")

Saved = dict[str, str]  # only the fields to compare; an empty one stands for null


class Expectation:
    def __init__(self, path: Path, *, outcomes_only: bool = False) -> None:
        """`outcomes_only` is for a play, which sees no more of a decision than its verdict and reason."""
        self.differences: list[str] = []
        self.difference_count = 0
        self.matched = 0
        self._waiting: dict[str, deque[Saved]] = {}
        for saved in _load(path):
            if outcomes_only:
                if saved["verdict"].lower() == Verdict.ALERT:
                    continue
                saved = {name: saved[name] for name in (*_REQUIRED, "reason") if name in saved}
            self._waiting.setdefault(_cell(saved["cross_id"]), deque()).append(saved)

    def add(self, decision: Decision) -> None:
        actual = _saved(decision.to_json())
        waiting = self._waiting.get(_cell(actual["cross_id"]))
        if not waiting:
            self._differ(actual, f"expected nothing more, got {_outcome(actual)}")
            return
        # Two routes may use one ID at the same time. Alerts have none, and come in the order of their rank.
        alike = (s for s in waiting if decision.meeting and not _changed(s, actual))
        saved = next(alike, None) or next(
            (s for s in waiting if s.get("route") == actual["route"]), waiting[0]
        )
        waiting.remove(saved)
        changed = _changed(saved, actual)
        if "verdict" in changed or "reason" in changed:
            self._differ(actual, f"expected {_outcome(saved)}, got {_outcome(actual)}")
        elif changed:
            changes = (f"{name} {saved[name] or 'null'}, got {actual[name] or 'null'}" for name in changed)
            self._differ(actual, "expected " + "; ".join(changes))
        else:
            self.matched += 1

    def finish(self) -> None:
        for waiting in self._waiting.values():
            while waiting:
                saved = waiting.popleft()
                self._differ(saved, f"expected {_outcome(saved)}, got nothing")

    def _differ(self, decision: Saved, how: str) -> None:
        self.difference_count += 1
        if len(self.differences) < MAX_DIFFERENCES_KEPT:
            self.differences.append(f"{decision['cross_id'] or 'No cross ID'}: {how}")


def _outcome(saved: Saved) -> str:
    return f"{saved['verdict']} {saved.get('reason', '')}".rstrip()


def _cell(text: str) -> str:
    """The same for a value and for its CSV form, with or without the apostrophe that guards it."""
    return as_text_cell(text.strip())


def _same(name: str, saved: str, actual: str) -> bool:
    if name == "waited_s" and saved and actual:
        return abs(float(saved) - float(actual)) <= WAIT_TOLERANCE_S
    if name == "verdict" or name in _WORDS:
        return saved.lower() == actual.lower()
    return _cell(saved) == _cell(actual)


def _saved(decision: dict[str, Any]) -> Saved:
    names = (name for name in (*_REQUIRED, *_OPTIONAL) if name in decision)
    return {name: "" if decision[name] is None else str(decision[name]).strip() for name in names}


def _load(path: Path) -> Iterator[Saved]:
    text = read_text(path, check_start=lambda start: _check_start(start, path))
    is_json = path.suffix.lower() in (".json", ".jsonl") or text.lstrip().startswith(("{", "["))
    if not text.strip():
        raise InputError(f"{path}: the file is empty; save decisions in it with --format json or csv")
    for place, saved in _from_json(text, path) if is_json else _from_csv(text, path):
        if _REWRITTEN_DATE.fullmatch(saved.get("edition", "")):
            advice = "a spreadsheet has rewritten it; format the column as text, or delete it"
            raise InputError(f"{path}, {place}: edition is {saved['edition']!r}: {advice}")
        if saved["verdict"].lower() not in set(Verdict):
            raise InputError(
                f"{path}, {place}: no verdict is called {saved['verdict']!r}; use {', '.join(Verdict)}"
            )
        if waited := saved.get("waited_s"):
            saved["waited_s"] = waited.replace(",", ".")
            try:
                float(saved["waited_s"])
            except ValueError:
                raise InputError(
                    f"{path}, {place}: waited_s is {waited!r}; write seconds, like 5.01"
                ) from None
        yield saved


def _check_start(start: str, path: Path) -> None:
    if not start.lstrip().startswith(("{", "[")):
        header_check(path, _REQUIRED)(start)
    elif '"cross_id"' not in start and '"decisions"' not in start:
        raise InputError(f"{path}: it does not start with decisions; save them with --format json or csv")


def _from_json(text: str, path: Path) -> Iterator[tuple[str, Saved]]:
    """What `--format json` prints, a list of decisions, or a decision a line."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        try:
            document = [json.loads(line) for line in text.splitlines() if line.strip()]
        except (ValueError, RecursionError):
            raise InputError(f"{path}: not valid JSON ({error}); save it again with --format json") from None
    decisions = document.get("decisions", [document]) if isinstance(document, dict) else document
    for number, decision in enumerate(decisions if isinstance(decisions, list) else [None], 1):
        if not isinstance(decision, dict) or not decision.keys() >= set(_REQUIRED):
            raise InputError(
                f"{path}, decision {number}: it needs cross_id and verdict, as --format json gives"
            )
        yield f"decision {number}", _saved(decision)


def _from_csv(text: str, path: Path) -> Iterator[tuple[str, Saved]]:
    """A column that is absent is not compared; an empty cell in one that is there means null."""
    rows = list(read_rows(text, path, _REQUIRED, _OPTIONAL))
    above_rows = "".join(text.split("\n", rows[0][0])[: rows[0][0] - 1]) if rows else ""
    titles = re.sub(r"[ _-]+", "_", above_rows.lower())
    for line, cells in rows:
        fields = zip((*_REQUIRED, *_OPTIONAL), cells, strict=True)
        yield f"line {line}", {name: cell for name, cell in fields if name in titles}


def _changed(saved: Saved, actual: Saved) -> list[str]:
    """An alert that was saved with no wait says nothing of it."""
    is_open = actual["verdict"] == Verdict.ALERT and not saved.get("waited_s")
    names = (name for name in saved if not (is_open and name == "waited_s"))
    return [name for name in names if not _same(name, saved[name], actual[name])]

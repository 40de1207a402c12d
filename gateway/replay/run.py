"""One replay: from the names on the command line to decisions and a summary."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from gateway.clock import NEVER
from gateway.errors import InputError
from gateway.guard.decision import Decision, Verdict
from gateway.inputs.config import Address, Config
from gateway.inputs.reference import load_reference
from gateway.replay.judge.audit import Audit
from gateway.replay.judge.recorded_routes import RecordedRoutes
from gateway.replay.progress import Progress
from gateway.replay.read.files import find_files
from gateway.replay.read.journals import JournalLog
from gateway.replay.read.reading import Logs
from gateway.replay.read.selection import Selection
from gateway.replay.report.summary import Summary, Use
from gateway.rulebook.reference import Reference

# Alerts need every order parsed, which is some twenty times the work of the rest of an audit.
MAX_BYTES_FOR_ALERTS: Final = 10_000_000


@dataclass(frozen=True)
class Settings:
    config: Config | None = None
    instruments: Sequence[Path] = ()
    edition: str | None = None
    alerts: bool | None = None  # None: only in logs of up to MAX_BYTES_FOR_ALERTS
    day_first: bool | None = None


class Replay:
    """Use it for one of `audit`, `what_if` and `play`. Temporary files last as long as `cleanup`."""

    def __init__(
        self,
        names: Sequence[str],
        settings: Settings,
        emit: Callable[[Decision], None],
        progress: Progress,
        cleanup: ExitStack,
    ) -> None:
        self._settings, self._emit, self._progress, self._cleanup = settings, emit, progress, cleanup
        self._reference = self._load_reference()  # a mistake in these files should not wait for a long log
        self._files = find_files(names, cleanup, settings.day_first)

    def audit(self) -> Summary:
        alerts = self._settings.alerts
        if alerts is None:
            alerts = sum(file.likely_size for file in self._files) <= MAX_BYTES_FOR_ALERTS
        routes = self._read(Use.AUDIT, everything=alerts)
        Audit(routes, self._settings.config, self._reference, self._decided).run(self._progress)
        return self._summary

    def what_if(self) -> Summary:
        from gateway.replay.judge.what_if import WhatIf

        if any(file.is_journal for file in self._files):
            return self._what_if_journal()
        routes = self._read(Use.WHAT_IF, everything=True)
        WhatIf(routes, self._settings.config, self._reference, self._decided).run(self._progress)
        return self._summary

    def play(self, address: Address, max_idle_ns: int | None) -> Summary:
        from gateway.replay.play.play import Player

        routes = self._read(Use.PLAY, everything=True)
        if any(route.sender.lacks for route in routes.all):
            raise InputError(
                "--to needs the messages as they were sent, and an audit trail does not hold them."
            )
        self._summary.alerts_checked = False
        player = Player(routes, self._settings.config, self._summary, self._decided)
        memory_ns = self._reference.rulebook.values.rfq_memory_ns
        asyncio.run(player.play(address, max_idle_ns, memory_ns, self._progress))
        return self._summary

    def _what_if_journal(self) -> Summary:
        from gateway.replay.judge.what_if_journal import JournalWhatIf

        journal, *others = sorted(self._files, key=lambda file: not file.is_journal)
        if any(other.named or other.is_journal for other in others):
            raise InputError(f"--enforce replays a journal on its own clock: give {journal.name} alone.")
        summary = self._begin(Use.WHAT_IF, everything=True)
        summary.tally.files.append(journal.name)
        log = JournalLog(journal, summary.tally, self._progress("Replaying", journal.size))
        JournalWhatIf(self._settings.config, self._load_reference, summary, self._decided).run(log)
        return summary

    def _load_reference(self, recorded_edition: str | None = None) -> Reference:
        settings = self._settings
        edition = settings.edition or (None if settings.config else recorded_edition)
        return load_reference(settings.config, instruments=settings.instruments, edition=edition)

    def _begin(self, use: Use, *, everything: bool) -> Summary:
        self._summary = Summary(use, alerts_checked=everything and self._settings.alerts is not False)
        self._summary.notices = {
            edition.name: edition.notice for edition in self._reference.rulebook.editions
        }
        return self._summary

    def _read(self, use: Use, *, everything: bool) -> RecordedRoutes:
        summary = self._begin(use, everything=everything)
        logs = Logs(Selection(everything), self._cleanup)
        logs.read(self._files, self._progress)
        routes = RecordedRoutes(logs, self._settings.config, as_entered=use is Use.AUDIT)
        summary.tally, summary.routes = logs.tally, [route.to_json() for route in routes.all]
        if logs.first_ns != NEVER:
            summary.first_ns, summary.last_ns = logs.first_ns, logs.last_ns
        return routes

    def _decided(self, decision: Decision) -> None:
        if decision.verdict is not Verdict.ALERT or self._settings.alerts is not False:
            self._summary.count(decision)
            self._emit(decision)

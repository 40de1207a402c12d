"""One replay: from the names on the command line to decisions and a summary."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from gateway.clock import NEVER
from gateway.errors import InputError
from gateway.guard.decision import Decision, Verdict
from gateway.inputs.config import Address, Config
from gateway.inputs.reference import load_reference
from gateway.replay.judge.audit import Audit
from gateway.replay.judge.coverage import coverage_of, has_orders, note_unexamined_orders
from gateway.replay.judge.recorded_routes import RecordedRoutes
from gateway.replay.judge.resends import drop_what_was_missed
from gateway.replay.judge.undeclared.candidates import record_candidates
from gateway.replay.progress import Progress
from gateway.replay.read.files import find_files
from gateway.replay.read.journals import JournalLog
from gateway.replay.read.reading import Logs
from gateway.replay.read.rebuilding.reports import XML_NON_FIX
from gateway.replay.read.selection import Selection
from gateway.replay.report.coverage import Session
from gateway.replay.report.summary import Summary, Use
from gateway.rulebook.reference import Reference


@dataclass(frozen=True)
class Settings:
    config: Config | None = None
    instruments: Sequence[Path] = ()
    edition: str | None = None
    alerts: bool = True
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
        routes = self._read(Use.AUDIT)
        if self._settings.alerts:
            record_candidates(routes, self._reference, self._load_reference, self._progress)
        routes.logs.recording.index()
        drop_what_was_missed(routes, self._progress)
        routes.logs.put_in_order()
        Audit(routes, self._settings.config, self._reference, self._decided).run(self._progress)
        return self._summary

    def what_if(self) -> Summary:
        from gateway.replay.judge.what_if import WhatIf

        if any(file.is_journal for file in self._files):
            return self._what_if_journal()
        routes = self._read(Use.WHAT_IF)
        WhatIf(routes, self._settings.config, self._reference, self._decided).run(self._progress)
        return self._summary

    def play(self, address: Address, max_idle_ns: int | None) -> Summary:
        from gateway.replay.play.play import Player

        routes = self._read(Use.PLAY)
        if any(route.sender.lacks for route in routes.all):
            raise InputError(
                "--to needs the messages as they were sent, and an audit trail does not hold them."
            )
        player = Player(routes, self._settings.config, self._summary, self._decided)
        memory_ns = self._reference.rulebook.values.rfq_memory_ns
        asyncio.run(player.play(address, max_idle_ns, memory_ns, self._progress))
        return self._summary

    def _what_if_journal(self) -> Summary:
        from gateway.replay.judge.what_if_journal import JournalWhatIf

        journal, *others = sorted(self._files, key=lambda file: not file.is_journal)
        if any(other.named or other.is_journal for other in others):
            raise InputError(f"--enforce replays a journal on its own clock: give {journal.name} alone.")
        summary = self._begin(Use.WHAT_IF)
        summary.tally.files.append(journal.name)
        log = JournalLog(journal, summary.tally, self._progress("Replaying", journal.size))
        JournalWhatIf(self._settings.config, self._load_reference, summary, self._decided).run(log)
        if summary.first_ns is not None and summary.last_ns is not None:
            span = summary.first_ns, summary.last_ns
            summary.coverage.hours = [span]
            summary.coverage.sessions = [
                Session(it["route"], it["firm"], it["dialect"], *span, True, True) for it in summary.routes
            ]
        return summary

    def _load_reference(self, recorded_edition: str | None = None) -> Reference:
        settings = self._settings
        edition = settings.edition or (None if settings.config else recorded_edition)
        return load_reference(settings.config, instruments=settings.instruments, edition=edition)

    def _begin(self, use: Use) -> Summary:
        self._summary = Summary(use, alerts_checked=self._settings.alerts and use is not Use.PLAY)
        self._summary.notices = {
            edition.name: edition.notice for edition in self._reference.rulebook.editions
        }
        return self._summary

    def _read(self, use: Use) -> RecordedRoutes:
        """An audit has more to record, so it puts the recording in order itself."""
        summary, is_audit = self._begin(use), use is Use.AUDIT
        logs = Logs(
            Selection(not is_audit), self._cleanup, indexes_orders=is_audit and summary.alerts_checked
        )
        logs.read(self._files, self._progress)
        if is_audit:
            logs.rebuild(self._progress)
        else:
            logs.put_in_order()
            for sender in (it for it in logs.senders.all if XML_NON_FIX in it.msg_types):
                logs.tally.not_examined(f"The 35=n of {sender}", "only an audit reads a drop copy")
        routes = RecordedRoutes(logs, self._settings.config, as_entered=is_audit)
        summary.coverage = coverage_of(routes)
        if summary.alerts_checked:
            note_unexamined_orders(routes)
        elif use is not Use.PLAY and has_orders(routes):
            logs.tally.not_examined("Ordinary orders", "--no-alerts was given")
        summary.tally, summary.routes = logs.tally, [route.to_json() for route in routes.all]
        if logs.first_ns != NEVER:
            summary.first_ns, summary.last_ns = logs.first_ns, logs.last_ns
        return routes

    def _decided(self, decision: Decision) -> None:
        if decision.verdict is not Verdict.ALERT or self._settings.alerts:
            self._summary.count(decision)
            self._emit(decision)

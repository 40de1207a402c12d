"""Logs on stderr, from a thread of their own, so that a blocked pipe never delays an order."""

import atexit
import contextlib
import logging
import queue
import sys
import threading
import time
from typing import Any, Final, TextIO

import structlog
from structlog.typing import EventDict, Processor

from gateway.clock import rfc3339

_MAX_QUEUED: Final = 50_000
_FLUSH_TIMEOUT_S: Final = 2.0


class _Writer:
    """The end of structlog's chain: it queues each event as it is, and its thread does the rendering."""

    def __init__(self, stream: TextIO, max_queued: int) -> None:
        self.dropped = 0
        self._stream = stream
        self._max_queued = max_queued
        self._queue: queue.SimpleQueue[tuple[int, EventDict] | threading.Event] = queue.SimpleQueue()
        self._render: Processor = structlog.processors.JSONRenderer(default=str)
        if stream.isatty():
            self._render = _for_terminal
        threading.Thread(target=self._run, name="logs", daemon=True).start()

    def put(self, event: EventDict) -> None:
        if self._queue.qsize() < self._max_queued:
            self._queue.put((time.time_ns(), event))
        else:
            self.dropped += 1

    debug = info = warning = error = critical = put

    def flush(self, timeout_s: float) -> None:
        written = threading.Event()
        self._queue.put(written)
        written.wait(timeout_s)

    def _run(self) -> None:
        reported = 0
        while True:
            item = self._queue.get()
            if not isinstance(item, threading.Event):
                self._write(*item)
            if isinstance(item, threading.Event) or self._queue.empty():
                if (count := self.dropped - reported) > 0:
                    reported += count
                    self._write(time.time_ns(), {"event": "logs dropped", "level": "warning", "count": count})
                with contextlib.suppress(OSError, ValueError):
                    self._stream.flush()
            if isinstance(item, threading.Event):
                item.set()

    def _write(self, wall_ns: int, event: EventDict) -> None:
        try:
            line = self._render(None, "", {"timestamp": rfc3339(wall_ns), **event})
            self._stream.write(f"{line!s}\n")
        except (OSError, TypeError, ValueError):  # a closed stream, or a value that JSON cannot hold
            self.dropped += 1


_CONSOLE: Final = structlog.dev.ConsoleRenderer(sort_keys=False)


def _for_terminal(logger: Any, method: str, event: EventDict) -> str:
    """A peer's text must not reach the terminal as control codes."""
    shown = {
        key: ascii(value)
        if isinstance(value, str) and key != "exception" and not value.isprintable()
        else value
        for key, value in event.items()
        if value is not None
    }
    return _CONSOLE(logger, method, shown)


class _LibraryLogs(logging.Handler):
    """Brings the warnings of asyncio and other libraries into the same queue."""

    def emit(self, record: logging.LogRecord) -> None:
        if _writer is not None:
            event = {"event": record.getMessage(), "level": record.levelname.lower(), "logger": record.name}
            if record.exc_info:
                event["exception"] = logging.Formatter().formatException(record.exc_info)
            _writer.put(event)


_writer: _Writer | None = None
_LIBRARY_LOGS: Final = _LibraryLogs(logging.WARNING)


def configure_logging(
    level: int = logging.INFO, *, stream: TextIO | None = None, max_queued: int = _MAX_QUEUED
) -> None:
    """Readable lines on a terminal, JSON otherwise. What does not fit the queue is dropped and counted."""
    global _writer
    writer = _writer = _Writer(stream or _own_stderr(), max_queued)
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.format_exc_info,
            lambda _logger, _method, event: ((event,), {}),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: writer,
    )
    logging.getLogger().addHandler(_LIBRARY_LOGS)


def _own_stderr() -> TextIO:
    """A second handle: a thread stuck on a full pipe must not hold sys.stderr's lock when Python exits."""
    try:
        return open(sys.stderr.fileno(), "w", encoding="utf-8", errors="backslashreplace", closefd=False)
    except (OSError, ValueError):
        return sys.stderr


def dropped_logs() -> int:
    return _writer.dropped if _writer else 0


@atexit.register
def flush_logs(timeout_s: float = _FLUSH_TIMEOUT_S) -> None:
    """Wait until all that was logged is written, or the time is up."""
    if _writer is not None:
        _writer.flush(timeout_s)

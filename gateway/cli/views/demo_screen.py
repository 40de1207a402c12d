"""How the demo looks: in colour with a moving bar on a terminal, and as plain lines in a pipe."""

import asyncio
import math
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Final

from rich.console import Console
from rich.live import Live
from rich.padding import Padding
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from gateway.clock import SECOND

_MAX_WIDTH: Final = 100
_READING_PAUSE_S: Final = 0.8
_TIME_WIDTH: Final = 9
_SPEAKER_WIDTH: Final = 10
_SPEAKERS: Final = {"trader": "cyan", "rival": "blue", "gateway": "bold magenta", "exchange": "green"}
_VERDICTS: Final = {"HELD": "yellow", "RELEASED": "green", "FORWARDED": "green", "REJECTED": "red"}


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would end the process from inside the event loop, with nothing shut down."""
        raise BrokenPipeError


class Screen:
    def __init__(self) -> None:
        self._console = _Console(highlight=False, markup=False, emoji=False)
        self._console.width = min(self._console.width, _MAX_WIDTH) if self._is_live else _MAX_WIDTH
        self._heading_ns = 0

    @property
    def _is_live(self) -> bool:
        return self._console.is_terminal and not self._console.is_dumb_terminal

    def say(self, text: str = "", style: str = "", indent: int = 0) -> None:
        self._print_wrapped(Text(" " * indent), Text(text, style))

    async def heading(self, title: str, premise: str) -> None:
        self.say()
        self.say(title, "bold")
        self.say(premise, "dim", indent=3)
        if self._is_live:
            await asyncio.sleep(_READING_PAUSE_S)
        self._heading_ns = time.monotonic_ns()

    def line(self, speaker: str, text: str, mono_ns: int | None = None) -> None:
        seconds = ((mono_ns or time.monotonic_ns()) - self._heading_ns) / SECOND
        margin = Text.assemble(
            (f"{seconds:.2f} s  ".rjust(_TIME_WIDTH + 2), "dim"),
            (speaker.ljust(_SPEAKER_WIDTH), _SPEAKERS[speaker]),
        )
        words = Text(text)
        for verdict, colour in _VERDICTS.items():
            words.highlight_words([verdict], f"bold {colour}")
        self._print_wrapped(margin, words)

    @asynccontextmanager
    async def countdown(self, what: str, until_ns: int) -> AsyncIterator[None]:
        """Counts down for as long as the body of the `async with` runs."""
        task = asyncio.create_task((self._draw_bar if self._is_live else self._print_seconds)(what, until_ns))
        try:
            yield
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

    async def _draw_bar(self, what: str, until_ns: int) -> None:
        total_ns = until_ns - time.monotonic_ns()
        with Live(console=self._console, auto_refresh=False, transient=True) as live:
            while True:
                left_ns = max(0, until_ns - time.monotonic_ns())
                row = Table.grid(padding=(0, 2))
                bar = ProgressBar(total_ns, total_ns - left_ns, width=24, complete_style="yellow")
                row.add_row(bar, Text(f"{what} {left_ns / SECOND:.1f} s", "yellow"))
                live.update(Padding.indent(row, _TIME_WIDTH + 2 + _SPEAKER_WIDTH), refresh=True)
                await asyncio.sleep(0.05)

    async def _print_seconds(self, what: str, until_ns: int) -> None:
        self._console.out(" " * (_TIME_WIDTH + 2 + _SPEAKER_WIDTH) + what, end="")
        try:
            for left_s in range(math.ceil((until_ns - time.monotonic_ns()) / SECOND), 0, -1):
                self._console.out(f" {left_s}...", end="")
                await asyncio.sleep((until_ns - time.monotonic_ns()) / SECOND - left_s + 1)
        finally:
            self._console.out()

    def _print_wrapped(self, margin: Text, text: Text) -> None:
        """Wraps `text` beside its margin. A table would pad every line of a piped transcript with spaces."""
        for line in text.wrap(self._console, max(20, self._console.width - len(margin))):
            line.rstrip()
            self._console.print(margin + line, soft_wrap=True)
            margin = Text(" " * len(margin))

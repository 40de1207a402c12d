"""Reading a QuickFIX settings file. It may hold passwords, so no message quotes a line of it."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from gateway.errors import InputError
from gateway.inputs.text import read_text

_SECTION = re.compile(r"\[\s*(\w+)\s*\]\s*([#;].*)?")
_SETTING = re.compile(r"([A-Za-z][\w.]*)\s*=\s*(.*)")
_QUOTED = re.compile(r'"[^"]*"|\u201c.*\u201d')


@dataclass
class Section:
    """QuickFIX ignores the letter case of keys. This remembers which have been asked for."""

    line: int
    settings: dict[str, tuple[str, str]] = field(default_factory=dict)  # key as written, and value
    _taken: set[str] = field(default_factory=set)

    def take(self, *keys: str) -> str | None:
        """The value of the first of these keys that has one."""
        self._taken.update(key.lower() for key in keys)
        values = (self.settings[key.lower()][1] for key in keys if key.lower() in self.settings)
        return next(filter(None, values), None)

    def flag(self, *keys: str) -> bool:
        value = (self.take(*keys) or "N").upper()
        if value not in ("Y", "N"):
            raise ValueError(f"{keys[0]} must be Y or N")
        return value == "Y"

    def number(self, key: str) -> int | None:
        value = self.take(key)
        if value is not None and not re.fullmatch(r"[0-9]{1,9}", value):
            raise ValueError(f"{key} must be a whole number")
        return int(value) if value else None

    def untaken(self) -> list[str]:
        return [written for key, (written, _) in self.settings.items() if key not in self._taken]


def read_sessions(path: Path) -> list[Section]:
    """Each [SESSION], with [DEFAULT] filled in."""
    defaults, sessions = Section(0), []
    current: Section | None = None
    # A legacy code page is no obstacle: it shows in comments and passwords, and neither is carried over.
    for number, line in enumerate(read_text(path, "replace").split("\n"), 1):
        line = line.strip().strip("\ufeff\u200b")
        if not line or line[0] in "#;":
            continue
        heading, setting = _SECTION.fullmatch(line), _SETTING.fullmatch(line)
        if heading and heading[1].upper() == "DEFAULT":
            current = defaults
        elif heading and heading[1].upper() == "SESSION":
            sessions.append(current := Section(number))
        elif setting is None or current is None:
            raise InputError(f"{path}, line {number}: expected [DEFAULT], [SESSION], or Key=Value under one")
        else:
            value = setting[2][1:-1] if _QUOTED.fullmatch(setting[2]) else setting[2]
            current.settings[setting[1].lower()] = (setting[1], value)
    if not sessions:
        raise InputError(f"{path}: there is no [SESSION] in it; is it a QuickFIX settings file?")
    return [Section(session.line, defaults.settings | session.settings) for session in sessions]

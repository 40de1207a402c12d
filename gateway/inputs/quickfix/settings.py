"""Reading a QuickFIX settings file. It may hold passwords, so no message quotes a line of it."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final, NamedTuple

from gateway.errors import InputError
from gateway.inputs.text import read_text

_SECTION: Final = re.compile(r"\[\s*([\w. -]+?)\s*\]\s*((#|;|//).*)?")
_SETTING: Final = re.compile(r"([A-Za-z_][\w.-]*)\s*=(.*)")
# A comment follows a space, so that `5;10` and `a#b` stay whole.
_VALUE: Final = re.compile(r'(?:\s*"([^"]*)"|\s*\u201c([^\u201d]*)\u201d|(.*?))(?<!\s)(\s+(?:#|;|//).*)?')


class Setting(NamedTuple):
    key: str  # as written
    value: str
    has_comment: bool


@dataclass
class Section:
    """QuickFIX ignores the letter case of keys. This remembers which have been asked for."""

    line: int
    settings: dict[str, Setting] = field(default_factory=dict)
    _taken: set[str] = field(default_factory=set)

    def given(self, *keys: str) -> str | None:
        """The first of these keys that has a value. It does not count as taken."""
        return next((key for key in keys if self._value(key)), None)

    def take_raw(self, key: str) -> str | None:
        """The value, even if it holds a QuickFIX/J `${variable}`."""
        self._taken.add(key.lower())
        return self._value(key)

    def take(self, *keys: str) -> str | None:
        """The value of the first of these keys that has one."""
        key = self.given(*keys) or keys[0]
        value = self.take_raw(key)
        if value and "${" in value:
            raise ValueError(f"{key} holds a variable; write the bare value")
        return value

    def flag(self, *keys: str) -> bool | None:
        """None if it is not set."""
        value = self.take(*keys)
        if value and value.upper() not in ("Y", "N"):
            raise ValueError(f"{self.given(*keys)} must be Y or N")
        return value.upper() == "Y" if value else None

    def number(self, *keys: str) -> int | None:
        value = self.take(*keys)
        if value is not None and not re.fullmatch(r"[0-9]{1,9}", value):
            raise ValueError(f"{self.given(*keys)} must be a whole number")
        return int(value) if value else None

    def untaken(self) -> list[str]:
        return [setting.key for key, setting in self.settings.items() if key not in self._taken]

    def taken_without_comments(self) -> list[str]:
        return [it.key for key, it in self.settings.items() if key in self._taken and it.has_comment]

    def _value(self, key: str) -> str | None:
        setting = self.settings.get(key.lower())
        return setting.value if setting and setting.value else None


class SettingsFile(NamedTuple):
    sessions: list[Section]  # with [DEFAULT] filled in
    other_sections: list[str]  # an application's own, or a mistyped heading


def read_settings(path: Path) -> SettingsFile:
    defaults, sessions, others = Section(0), [], []
    current: Section | None = None
    # A legacy code page is no obstacle: it shows in comments and passwords, and neither is carried over.
    for number, line in enumerate(read_text(path, "replace").split("\n"), 1):
        line = line.strip().strip("\ufeff\u200b")
        if not line or line.startswith(("#", ";", "//")):
            continue
        heading, setting = _SECTION.fullmatch(line), _SETTING.fullmatch(line)
        if heading and heading[1].upper() == "DEFAULT":
            current = defaults
        elif heading and heading[1].upper() == "SESSION":
            sessions.append(current := Section(number))
        elif heading:
            current = Section(number)
            others.append(f"[{heading[1]}] at line {number}")
        elif setting is None or current is None:
            raise InputError(f"{path}, line {number}: expected [DEFAULT], [SESSION], or Key=Value under one")
        else:
            current.settings[setting[1].lower()] = _setting(setting[1], setting[2])
    if not sessions:
        raise InputError(f"{path}: there is no [SESSION] in it; is it a QuickFIX settings file?")
    return SettingsFile([Section(it.line, defaults.settings | it.settings) for it in sessions], others)


def _setting(key: str, text: str) -> Setting:
    match = _VALUE.fullmatch(text)
    if match is None or "password" in key.lower():  # a password may begin with #
        return Setting(key, text.strip().strip('"'), False)
    return Setting(key, (match[1] or match[2] or match[3] or "").strip(), match[4] is not None)

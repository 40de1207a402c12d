"""Writes the QuickFIX dictionaries in this folder from source.toml: `python fix_specs/generate.py`."""

import re
import tomllib
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

FOLDER = Path(__file__).parent
ENTRY = re.compile(r"(?P<name>\w+)(?P<required>!)?(?P<dialects>/\w+)?(?P<group>\()?")


class Target(NamedTuple):
    dialect: str  # its letter in source.toml
    version: str
    sections: tuple[str, ...]


TARGETS = {
    "FIX42.xml": Target("2", "FIX.4.2.0", ("session", "application")),
    "FIX44.xml": Target("4", "FIX.4.4.0", ("session", "application")),
    "FIXT11.xml": Target("5", "FIXT.1.1.0", ("session",)),
    "FIX50SP2.xml": Target("5", "FIX.5.0.2", ("application",)),
    "ILINK2.xml": Target("i", "FIX.4.2.0", ("session", "application")),
}


class Dictionary:
    def __init__(self, source: dict[str, Any], target: Target) -> None:
        self.source = source
        self.target = target
        self.tags_used: set[str] = set()

    def applies(self, entry: str) -> bool:
        _, limited, dialects = entry.partition("/")
        return not limited or self.target.dialect in dialects

    def lay_out(self, parent: ET.Element, layout: str) -> None:
        self.add_entries(parent, iter(layout.split()), wanted=True)

    def add_entries(self, parent: ET.Element, entries: Iterator[str], wanted: bool) -> None:
        for text in entries:
            if text == ")":
                return
            entry = ENTRY.fullmatch(text)
            if entry is None:
                raise ValueError(f"source.toml: {text!r} is not a layout entry")
            keep = wanted and self.applies(entry["dialects"] or "")
            element = parent
            if keep and entry["name"].isdigit():
                self.tags_used.add(entry["name"])
                element = ET.SubElement(
                    parent,
                    "group" if entry["group"] else "field",
                    name=self.source["fields"][entry["name"]].split()[0],
                    required="Y" if entry["required"] else "N",
                )
            elif keep:
                self.lay_out(parent, self.source["parts"][entry["name"]])
            if entry["group"]:
                self.add_entries(element, entries, keep)

    def add_messages(self, parent: ET.Element, section: str) -> None:
        category = "admin" if section == "session" else "app"
        for key, (name, layout) in self.source[section].items():
            if self.applies(key):
                message = ET.SubElement(
                    parent, "message", name=name, msgtype=key.split("/")[0], msgcat=category
                )
                self.lay_out(message, layout)

    def add_fields(self, parent: ET.Element) -> None:
        for tag in sorted(self.tags_used, key=int):
            name, kind, *values = self.source["fields"][tag].split()
            field = ET.SubElement(parent, "field", number=tag, name=name, type=kind)
            for value in filter(self.applies, values):
                enum, description = value.split("/")[0].split("=")
                ET.SubElement(field, "value", enum=enum, description=description)

    def render(self) -> str:
        kind, major, minor, pack = self.target.version.split(".")
        root = ET.Element("fix", type=kind, major=major, minor=minor, servicepack=pack)
        header, messages, trailer, _, fields = (
            ET.SubElement(root, name) for name in ("header", "messages", "trailer", "components", "fields")
        )
        if "session" in self.target.sections:
            self.lay_out(header, self.source["header"])
            self.lay_out(trailer, self.source["trailer"])
        for section in self.target.sections:
            self.add_messages(messages, section)
        self.add_fields(fields)
        ET.indent(root, " ")
        return f"<!-- Written by generate.py: edit source.toml. -->\n{ET.tostring(root, 'unicode')}\n"


def render_all() -> dict[str, str]:
    source = tomllib.loads((FOLDER / "source.toml").read_text(encoding="utf-8"))
    return {name: Dictionary(source, target).render() for name, target in TARGETS.items()}


if __name__ == "__main__":
    for file_name, xml in render_all().items():
        (FOLDER / file_name).write_text(xml, encoding="utf-8")

"""What mypyc would change without a word, caught without compiling."""

import importlib
import pkgutil
import tomllib
from abc import ABCMeta
from enum import Enum
from pathlib import Path
from typing import Protocol, get_args, get_type_hints

import msgspec
import pytest

import gateway

ROOT = Path(__file__).parent.parent
BUILD = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
PATTERNS = BUILD["targets"]["wheel"]["hooks"]["custom"]["modules"]
COMPILED = {
    ".".join(it.relative_to(ROOT).with_suffix("").parts) for glob in PATTERNS for it in ROOT.glob(glob)
}


@pytest.fixture(scope="module")
def classes():
    names = [it.name for it in pkgutil.walk_packages(gateway.__path__, "gateway.") if "__" not in it.name]
    values = [value for name in names for value in vars(importlib.import_module(name)).values()]
    return {it for it in values if isinstance(it, type) and it.__module__.startswith("gateway.")}


def test_each_entry_of_the_list_names_a_file():
    assert [glob for glob in PATTERNS if not any(ROOT.glob(glob))] == []


def test_nothing_that_msgspec_decodes_is_compiled(classes):
    """A compiled class loses the unions in its annotations, so what was saved could not be read."""
    waiting, seen = [it for it in classes if issubclass(it, msgspec.Struct)], set()
    while waiting:
        shape = waiting.pop()
        waiting += get_args(shape)
        if isinstance(shape, type) and shape in classes - seen:
            seen.add(shape)
            waiting += get_type_hints(shape).values()
    assert [it for it in seen if it.__module__ in COMPILED and not issubclass(it, Enum)] == []


def test_no_compiled_class_is_an_abc(classes):
    """`isinstance` would give one subclass the answer that it had cached for another."""
    compiled = [it for it in classes if it.__module__ in COMPILED and Protocol not in it.__bases__]
    assert [it for it in compiled if isinstance(it, ABCMeta)] == []

"""Checking a TOML file against a model, with one plain message for its first mistake."""

import difflib
import re
import types
import typing
from collections.abc import Iterable, Iterator, Mapping
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from gateway.errors import InputError


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


M = TypeVar("M", bound=BaseModel)

# Pydantic names Python's types; users wrote TOML.
_EXPECTED = {
    "model_type": "a table",
    "dict_type": "a table",
    "list_type": "a list in [brackets] (tables that repeat are written [[name]])",
    "tuple_type": "a list in [brackets] (tables that repeat are written [[name]])",
    "string_type": "text in quotes",
    "path_type": "a path in quotes",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "int_type": "a whole number",
    "float_type": "a number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "date_from_datetime_parsing": "a date like 2027-01-04",
}
_SECRET_WORDS = ("secret", "password", "token", "key")


def validate(model: type[M], data: object, path: Path, *, context: Mapping[str, Any] | None = None) -> M:
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        raise InputError(f"{path}: {_describe(model, error)}") from None


def first_mistake(model: type[BaseModel], data: object) -> str | None:
    try:
        model.model_validate(data)
    except ValidationError as error:
        return _describe(model, error)
    return None


def nearest(word: str, names: Iterable[str]) -> str | None:
    spellings = {name.lower(): name for name in names}
    near = difflib.get_close_matches(word.lower(), spellings, n=1)
    return spellings[near[0]] if near else None


def choices(word: str, allowed: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest one, and all of them."""
    names = list(allowed)
    near = nearest(word, names)
    listed = f"allowed: {', '.join(names)}"
    return f'did you mean "{near}"? ({listed})' if near else listed


def _describe(model: type[BaseModel], failure: ValidationError) -> str:
    # A misspelt key also makes the right one missing: the misspelling is the cause.
    error = min(failure.errors(), key=lambda details: details["type"] != "extra_forbidden")
    key, owner = _locate(model, error["loc"])
    if error["type"] == "extra_forbidden":
        name = str(error["loc"][-1])
        if homes := _tables_with_key(model, name, re.sub(r"\[[0-9]+\]", "", key)):
            return f"{key}: unknown key here; it belongs {' or '.join(homes)}"
        return f"{key}: unknown key; {choices(name, _keys(owner))}"
    if error["type"] == "missing":
        return f"{key}: this key is required"
    if error["type"] in ("value_error", "assertion_error"):
        problem = error["msg"].partition(", ")[2]
    else:
        expected = _EXPECTED.get(error["type"])
        problem = f"must be {expected}" if expected else error["msg"].replace("Input should", "must", 1)
        if isinstance(error["input"], str | int | float) and not any(word in key for word in _SECRET_WORDS):
            problem += f", not {error['input']!r}"
    return f"{key}: {problem}" if key else problem


def _tables_with_key(model: type[BaseModel], name: str, key: str) -> list[str]:
    """The tables that accept a misplaced key, of those nearest to where it was written."""
    tables = [(table, title) for table, title, keys in _tables(model, (), "") if name in keys]
    shared = [sum(takewhile(bool, map(str.__eq__, table, key.split(".")))) for table, _ in tables]
    return [
        f"under {title}" if title else "at the top of the file, before any [table]"
        for (_, title), depth in zip(tables, shared, strict=True)
        if depth == max(shared)
    ]


def _tables(
    owner: Any, table: tuple[str, ...], title: str
) -> Iterator[tuple[tuple[str, ...], str, dict[str, Any]]]:
    keys = _keys(owner)
    yield table, title, keys
    for name, annotation in keys.items():
        dotted = ".".join((*table, name))
        for option in _alternatives(annotation):
            if typing.get_origin(option) in (list, tuple):
                yield from _tables(typing.get_args(option)[0], (*table, name), f"[[{dotted}]]")
            else:
                yield from _tables(option, (*table, name), f"[{dotted}]")


def _locate(model: type[BaseModel], location: tuple[int | str, ...]) -> tuple[str, Any]:
    """The key as a user would write it, counting from 1, and the type that holds its last part."""
    key = ""
    owner: Any = None
    current: Any = model
    for part in location:
        if part == "[key]":  # the fault is in a name, not in its value
            break
        options = _alternatives(current)
        if len(options) > 1:  # pydantic names the branch of a union, which is no part of the key
            current = next((o for o in options if getattr(o, "__name__", None) == part), None)
            continue
        owner = options[0]
        arguments = typing.get_args(owner)
        if isinstance(part, int):
            key += f"[{part + 1}]"
            current = arguments[0] if arguments else None
        else:
            key += f".{part}"
            current = arguments[-1] if arguments else _keys(owner).get(part)
    return key.removeprefix("."), owner


def _alternatives(annotation: Any) -> list[Any]:
    origin = typing.get_origin(annotation)
    if origin is Annotated:
        return _alternatives(typing.get_args(annotation)[0])
    if origin in (typing.Union, types.UnionType):
        members = [member for member in typing.get_args(annotation) if member is not types.NoneType]
        return [option for member in members for option in _alternatives(member)]
    return [annotation]


def _keys(owner: Any) -> dict[str, Any]:
    if not (isinstance(owner, type) and issubclass(owner, BaseModel)):
        return {}
    return {
        field.validation_alias if isinstance(field.validation_alias, str) else name: field.annotation
        for name, field in owner.model_fields.items()
    }

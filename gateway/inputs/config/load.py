"""Reading the config."""

import os
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel

from gateway.errors import InputError
from gateway.inputs.config.checks import mistakes_in
from gateway.inputs.config.model import Config
from gateway.inputs.config.secret import Secret
from gateway.inputs.schema import validate
from gateway.inputs.text import read_toml


def load_config(path: Path) -> Config:
    """Reads no other file and no secret."""
    path = path.absolute()
    if not os.path.lexists(path):
        raise InputError(f"{path}: no such file; name one with --config, or write one with `crossgate init`")
    if not (tables := read_toml(path)):
        raise InputError(f"{path}: the file is empty; `crossgate init` writes a starter config")
    config = validate(Config, tables, path, context={"folder": path.parent}).completed(path)
    for mistake in mistakes_in(config):
        raise InputError(f"{path}: {mistake}")
    for key, value in settings_in(config):
        if isinstance(value, Secret):
            value.locate(f"{path}: {key}")
    return config


def settings_in(value: object, key: str = "") -> Iterator[tuple[str, object]]:
    """Every table and value, under its key as messages spell it."""
    yield key, value
    if isinstance(value, BaseModel):
        for name, field in type(value).model_fields.items():
            yield from settings_in(
                getattr(value, name), f"{key}.{field.validation_alias or name}".lstrip(".")
            )
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from settings_in(item, f"{key}.{name}")
    elif type(value) is tuple:
        for number, item in enumerate(value, 1):
            yield from settings_in(item, f"{key}[{number}]")

"""`crossgate init`: a config to start from."""

import os
import secrets
import shlex
from pathlib import Path
from typing import Annotated

import typer

from gateway.errors import InputError
from gateway.resources import CONFIG_DIR

_FILE_NAME = "crossgate.toml"
_INSTRUMENTS = "instruments.csv"
_KEY_BYTES = 32


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path(),
    from_quickfix: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draft the routes from a QuickFIX settings file.")
    ] = None,
    dialect: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="fix44 (the default), fix42, fix50sp2, ilink2 or ilink3."),
    ] = None,
    ilink3: Annotated[
        bool, typer.Option("--ilink3", help="Put the exchange on iLink 3, and translate the trader's FIX.")
    ] = False,
) -> None:
    """Write a commented starter config, crossgate.toml."""
    if folder.suffix == ".toml" and not folder.is_dir():
        raise InputError(f"{folder}: name a folder; the file in it is always called {_FILE_NAME}")
    path = folder / _FILE_NAME
    if from_quickfix is None:
        notes, commands = _write_starter(folder, dialect or "fix44", ilink3), ["simulate", "run"]
    elif dialect is not None or ilink3:
        option = "--ilink3" if ilink3 else "--dialect"
        raise InputError(f"{option} does not go with --from-quickfix, whose file gives each route's dialect")
    else:
        from gateway.inputs.quickfix.draft import draft_config

        draft = draft_config(from_quickfix)
        _create(path, draft.toml)
        notes, commands = draft.notes, ["check"]
    typer.echo(f"Wrote {path}")
    for note in notes:
        typer.echo(f"- {note}")
    typer.echo("Next:" if from_quickfix else "Next, each in its own terminal:")
    for command in commands:
        typer.echo(f"  crossgate {command} --config {shlex.quote(str(path))}")


def _write_starter(folder: Path, dialect: str, has_binary_exchange: bool) -> list[str]:
    """Returns notes on the files that were written beside the config."""
    from gateway.inputs.config.model import ILINK3, known_dialect

    try:
        known_dialect(dialect)
    except ValueError as error:
        raise InputError(f"--dialect: {error}") from None
    if dialect == ILINK3:
        starter, keys = CONFIG_DIR / ILINK3 / _FILE_NAME, ["trader.key", "exchange.key"]
    elif has_binary_exchange:
        starter, keys = CONFIG_DIR / ILINK3 / "translating.toml", ["exchange.key"]
    else:
        starter, keys = CONFIG_DIR / _FILE_NAME, []
    text = starter.read_text("utf-8").replace('dialect = "fix44"   ', f'dialect = "{dialect}"'.ljust(20))
    if not keys:
        _create(folder / _FILE_NAME, text)
        return []
    for name in (_FILE_NAME, _INSTRUMENTS, *keys):  # all of the files or none
        if os.path.lexists(folder / name):
            raise _exists(folder / name)
    _create(folder / _FILE_NAME, text)
    _create(folder / _INSTRUMENTS, (CONFIG_DIR / ILINK3 / _INSTRUMENTS).read_text("utf-8"))
    for name in keys:
        _create(folder / name, secrets.token_urlsafe(_KEY_BYTES) + "\n", mode=0o600)
    throwaway = "hold throwaway keys" if len(keys) > 1 else "holds a throwaway key"
    return [
        f"{' and '.join(keys)} {throwaway}; CME issues the real key for the exchange session",
        f"{_INSTRUMENTS} has a few instruments with made-up IDs; CME's definitions have the real ones",
    ]


def _exists(path: Path) -> InputError:
    return InputError(f"{path} exists and was left as it is; move it, or name another folder")


def _create(path: Path, text: str, mode: int = 0o666) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"{path.parent}: this is a file; name a folder") from None
    except OSError as error:
        raise InputError(f"{path.parent}: cannot be made: {error.strerror}") from None
    try:
        with open(path, "x", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(text)
    except FileExistsError:
        raise _exists(path) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None

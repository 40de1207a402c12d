"""`crossgate init`: a config to start from."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from gateway.errors import InputError
from gateway.resources import CONFIG_DIR

_FILE_NAME = "crossgate.toml"


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path(),
    from_quickfix: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draft the routes from a QuickFIX settings file.")
    ] = None,
) -> None:
    """Write a commented starter config, crossgate.toml."""
    if folder.suffix == ".toml" and not folder.is_dir():
        raise InputError(f"{folder}: name a folder; the file in it is always called {_FILE_NAME}")
    path = folder / _FILE_NAME
    if from_quickfix is None:
        _create(path, (CONFIG_DIR / _FILE_NAME).read_text("utf-8"))
        notes, commands = [], ["simulate", "run"]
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


def _create(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"{path.parent}: this is a file; name a folder") from None
    except OSError as error:
        raise InputError(f"{path.parent}: cannot be made: {error.strerror}") from None
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists and was left as it is; move it, or name another folder") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None

"""The API's token: the config's, or else one that the gateway makes in its state folder."""

import os
import secrets
import tempfile
from pathlib import Path
from typing import Final

from gateway.errors import InputError
from gateway.inputs.config import Config

_FILE: Final = "api-token"
_OTHERS: Final = 0o077


def token_path(config: Config) -> Path:
    return config.state_dir / _FILE


def provide_token(config: Config) -> str:
    """For the gateway. A token that other users could have read is replaced."""
    if config.api.token is not None:
        if not (token := config.api.token.read().strip()):
            raise config.api.token.mistake("it is only spaces")
        return token
    path = token_path(config)
    try:
        if path.exists() and not path.stat().st_mode & _OTHERS and (token := _read(path)):
            return token
        return _make(path)
    except OSError as error:
        raise InputError(
            f"{config.path}: state_dir: {path} cannot be written ({error.strerror}); "
            "change its permissions, or name another folder"
        ) from None


def find_token(config: Config) -> str:
    """For a client on the gateway's machine."""
    if config.api.token is not None:
        return config.api.token.read().strip()
    path = token_path(config)
    try:
        return _read(path)
    except FileNotFoundError:
        raise InputError(f"there is no {path}; the gateway makes it when it first runs") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}); run this as the gateway's user"
        ) from None


def _read(path: Path) -> str:
    token = path.read_text(encoding="utf-8", errors="replace").strip()
    return token if token.isascii() and token.isprintable() else ""


def _make(path: Path) -> str:
    token = secrets.token_urlsafe(32)
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{_FILE}-")  # private from the start
    try:
        with os.fdopen(descriptor, "w") as file:
            file.write(f"{token}\n")
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
    return token

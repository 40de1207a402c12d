"""Trying everything that a config names, without opening a socket or changing a file."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from gateway.errors import InputError
from gateway.inputs.config import ClientTls, Cluster, Config, Secret, ServerTls
from gateway.inputs.config.load import settings_in
from gateway.inputs.credentials import read_credentials
from gateway.inputs.reference import load_reference
from gateway.inputs.sessions import (
    binary_exchange_settings,
    binary_trader_settings,
    exchange_settings,
    trader_settings,
)
from gateway.inputs.text import unreadable
from gateway.inputs.tls import client_context, server_context
from gateway.rulebook.reference import Reference


def preflight(config: Config) -> Reference:
    """Raises InputError for the first thing that would stop `run`, or make it reject every cross."""
    for key, value in settings_in(config):
        with _blaming(config, key):
            if key == "state_dir":
                _try_writing(config.state_dir)
            elif isinstance(value, Secret):
                value.read()
            elif isinstance(value, ServerTls):
                server_context(value)
            elif isinstance(value, ClientTls):
                client_context(value)
            elif isinstance(value, Path) and key == "cluster.credentials":
                read_credentials(value)
            elif isinstance(value, Path):
                _try_reading(value)
    if config.cluster:
        with _blaming(config, "cluster"):
            _check_nats_client(config.cluster)
    for number, route in enumerate(config.routes, 1):
        readers = {
            "trader": binary_trader_settings if route.is_binary else trader_settings,
            "exchange": binary_exchange_settings if route.has_binary_exchange else exchange_settings,
        }
        for side, settings in readers.items():
            with _blaming(config, f"route[{number}].{side}"):
                settings(config, route)
    return load_reference(config)


def _check_nats_client(cluster: Cluster) -> None:
    if not find_spec("nats"):
        raise InputError(
            'needs a NATS client: run `pip install ".[cluster]"` in a clone of Crossgate, '
            "or `pip install nats-py`"
        )
    installed = version("nats-py")
    is_old = [int(number) for number in re.findall(r"\d+", installed)[:2]] < [2, 17]
    if is_old and (cluster.tls or any(url.startswith("tls:") for url in cluster.nats)):
        raise InputError(
            f'nats-py {installed} would accept a server without TLS: run `pip install "nats-py>=2.17"`'
        )


@contextmanager
def _blaming(config: Config, key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{config.path}: {key}"):
            raise
        raise InputError(f"{config.path}: {key}: {error}") from None


def _try_reading(path: Path) -> None:
    try:
        if not path.is_fifo():  # opening one would wait for its writer
            path.open("rb").close()
    except OSError as error:
        raise unreadable(path, error) from None


def _try_writing(folder: Path) -> None:
    """In the folder or, if `run` would have to make it, in the nearest one above that exists."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if path.exists() or path.is_symlink())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder")
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as file:
            file.write(b"\0")
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written ({error.strerror}); change its permissions, or name another folder"
        ) from None

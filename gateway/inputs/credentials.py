"""A NATS credentials file. It is checked here because nats-py never returns from one that has no JWT."""

import re
from pathlib import Path
from typing import Final

from gateway.errors import InputError
from gateway.inputs.text import unreadable

_PARTS: Final = (("NATS USER JWT", r"[\w-]+\.[\w-]+\.[\w-]+"), ("USER NKEY SEED", r"SU[A-Z2-7]{56}"))
_MAX_BYTES: Final = 1024 * 1024


def read_credentials(path: Path) -> str:
    """Its JWT and its seed, in the one layout that nats-py reads."""
    try:
        with path.open("rb") as file:
            text = file.read(_MAX_BYTES).decode("ascii", "replace")
    except OSError as error:
        raise unreadable(path, error) from None
    parts = []
    for title, pattern in _PARTS:
        if (found := re.search(rf"BEGIN {title}-+\s+({pattern})\s", text)) is None:
            raise InputError(f"{path} is not a NATS credentials file: it has no {title} (nsc generate creds)")
        parts.append(f"-----BEGIN {title}-----\n{found[1]}\n")
    return "".join(parts)

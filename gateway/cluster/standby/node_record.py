"""What a node remembers of its group, and of its last role there, in `state_dir/cluster.json`.

new       it has never been in a group
standby   another node may have served since it did, so its journal may be out of date
holder    it was the last to hold the lease, as far as it knows
alone     as `holder`, and the log says that it had no standby, so no node can have taken over
"""

import os
import secrets
from pathlib import Path
from typing import Final, Literal

import msgspec

from gateway.cluster.nats.messages import Term
from gateway.errors import InputError
from gateway.journal.disk import describe

LastRole = Literal["new", "standby", "holder", "alone"]

FILE_NAME: Final = "cluster.json"


class _Saved(msgspec.Struct):
    format: Literal[1]
    id: str
    node: str
    group: str
    last_role: LastRole = msgspec.field(name="standing")
    term: Term = msgspec.field(default_factory=Term)
    partners: list[str] = []


class NodeRecord:
    def __init__(self, state_dir: Path, node: str, group: str) -> None:
        self.path = state_dir / FILE_NAME
        self._saved = saved = _Saved(1, secrets.token_hex(8), node, group, "new")
        if (found := self._read()) is None:
            return
        if found.group == group:
            saved.term, saved.partners = found.term, found.partners
        if found.node != node:  # a copy of another node's folder
            saved.last_role = "standby"
        else:
            saved.id, saved.last_role = found.id, found.last_role
            if found.group != group and found.last_role == "alone":
                saved.last_role = "holder"

    @property
    def id(self) -> str:
        """Identifies the state folder, and so the journal. A name could be reused on an empty machine."""
        return self._saved.id

    @property
    def last_role(self) -> LastRole:
        return self._saved.last_role

    @property
    def term(self) -> Term:
        """The latest that it knows of."""
        return self._saved.term

    @property
    def partners(self) -> list[str]:
        """The nodes that could take over from its own last term."""
        return self._saved.partners

    def save(self, last_role: LastRole) -> None:
        self._saved.last_role = last_role
        if last_role == "alone":
            self._saved.partners = []
        self._write()

    def save_term(self, term: Term) -> None:
        self._saved.term = term
        self._write()

    def save_partners(self, nodes: list[str]) -> None:
        if (partners := sorted(set(nodes) - {self._saved.node})) != self._saved.partners:
            self._saved.partners = partners
            self._write()

    def _write(self) -> None:
        draft = self.path.with_suffix(".draft")
        try:
            with draft.open("wb") as file:
                file.write(msgspec.json.encode(self._saved) + b"\n")
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
            sync(self.path.parent)
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {describe(error)}") from None

    def _read(self) -> _Saved | None:
        try:
            return msgspec.json.decode(self.path.read_bytes(), type=_Saved)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {describe(error)}") from None
        except (msgspec.DecodeError, UnicodeError) as error:
            raise InputError(
                f"{self.path} is damaged, or from a newer release ({error}). Restore it; or remove it, "
                'and see "Starting a node by hand" in docs/cluster.md.'
            ) from None


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

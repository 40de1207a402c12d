"""All the journal's file access, so that a test can fill the disk or cut the power at any call."""

import fcntl
import os
from pathlib import Path
from typing import Final, Protocol

from gateway.errors import InputError

_LOCK: Final = "lock"


class Disk(Protocol):
    """The files of one folder. Any call may raise OSError."""

    def path(self, name: str = "") -> Path: ...

    def names(self) -> list[str]: ...

    def size(self, name: str) -> int: ...

    def read(self, name: str, offset: int, size: int) -> bytes: ...

    def lock(self) -> None:
        """Make the folder if need be, and become its only writer until `close`."""

    def write(self, name: str, offset: int, data: bytes) -> int:
        """Makes the file if need be. Returns how much was written, which may not be all."""

    def truncate(self, name: str, size: int) -> None: ...

    def sync(self, name: str) -> None: ...

    def sync_folder(self) -> None: ...

    def rename(self, name: str, new_name: str) -> None: ...

    def remove(self, name: str) -> None: ...

    def release(self, name: str) -> None:
        """The file will not be written again soon."""

    def close(self) -> None: ...


class Folder:
    """The real disk."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._open: dict[str, int] = {}
        self._changed_parents: list[Path] = []

    def path(self, name: str = "") -> Path:
        return self._path / name

    def names(self) -> list[str]:
        return [path.name for path in self._path.iterdir()]

    def size(self, name: str) -> int:
        return self.path(name).stat().st_size

    def read(self, name: str, offset: int, size: int) -> bytes:
        with self.path(name).open("rb") as file:
            file.seek(offset)
            return file.read(size)

    def lock(self) -> None:
        for folder in reversed([self._path, *self._path.parents]):
            if not folder.exists():
                folder.mkdir(mode=0o700, exist_ok=True)
                self._changed_parents.append(folder.parent)
        try:
            fcntl.flock(self._descriptor(_LOCK), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            pid = self.read(_LOCK, 0, 10).strip()
            process = f" (process {pid.decode()})" if pid.isdigit() else ""
            raise InputError(
                f"another Crossgate{process} is using the journal in {self._path}. "
                "Stop it, or give this one its own state_dir."
            ) from None
        self.write(_LOCK, 0, b"%-10d\n" % os.getpid())

    def write(self, name: str, offset: int, data: bytes) -> int:
        return os.pwrite(self._open.get(name) or self._descriptor(name), data, offset)

    def truncate(self, name: str, size: int) -> None:
        os.ftruncate(self._descriptor(name), size)

    def sync(self, name: str) -> None:
        os.fsync(self._descriptor(name))

    def sync_folder(self) -> None:
        for folder in [self._path, *self._changed_parents]:
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        self._changed_parents.clear()

    def rename(self, name: str, new_name: str) -> None:
        self.path(name).replace(self.path(new_name))
        self.release(new_name)
        if name in self._open:  # kept open, so that running out of descriptors cannot stop the next write
            self._open[new_name] = self._open.pop(name)

    def remove(self, name: str) -> None:
        self.release(name)
        self.path(name).unlink(missing_ok=True)

    def release(self, name: str) -> None:
        if name in self._open:
            os.close(self._open.pop(name))

    def close(self) -> None:
        for name in reversed(list(self._open)):  # the lock goes last
            self.release(name)

    def _descriptor(self, name: str) -> int:
        if name not in self._open:
            self._open[name] = os.open(self.path(name), os.O_WRONLY | os.O_CREAT, 0o600)
        return self._open[name]


def describe(error: OSError) -> str:
    return (error.strerror or str(error)).lower()

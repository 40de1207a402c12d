"""From the names on the command line to files, and their content: folders, pipes and archives."""

import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Final, NamedTuple

from gateway.errors import InputError
from gateway.journal import find_journal
from gateway.journal.format import MAGIC
from gateway.replay.read.unpacking import archives, workbooks
from gateway.replay.read.unpacking.compression import compression_of, decompressed
from gateway.replay.read.unpacking.limits import Allowance
from gateway.replay.read.unpacking.streams import DamagedFileError, blocks_of, peek

STDIN: Final = "-"

_PLAIN_NAME: Final = re.compile(r"\w[\w.-]{0,99}", re.ASCII)


@dataclass(frozen=True, slots=True)
class LogFile:
    name: str  # as the user would write it; a file in an archive is "logs.tar/fix.log"
    path: Path
    named: bool  # given by name, not found in a folder or an archive
    is_journal: bool = False  # then `path` is its folder, or one segment
    problem: str = ""  # why it cannot be read at all
    damage: str = ""  # why the archive gave only the start of it
    allowance: Allowance | None = None  # that of the archive that it came from
    layers: int = 0  # of archives and compression, that were around it
    day_first: bool | None = None  # in a date such as 08/12/2026, if the user has said

    @property
    def size(self) -> int:
        if self.problem:
            return 0
        parts = self.path.glob("*.journal") if self.path.is_dir() else [self.path]
        return sum(part.stat().st_size for part in parts)


class Content(NamedTuple):
    """Of one file, decompressed."""

    first: bytes  # to tell its format by
    blocks: Iterator[bytes]  # all of it
    layers: int


def read_content(file: LogFile, advance: Callable[[int], None] = lambda _: None) -> Content:
    """`advance` is told of bytes read from the disk."""
    allowance, layers = file.allowance or Allowance(file.name), file.layers
    first, blocks = peek(_read(file, allowance, advance))
    while kind := compression_of(first):
        allowance.check_layers(layers := layers + 1)
        first, blocks = peek(allowance.counting((file.path, layers), decompressed(kind, blocks)))
    return Content(first, blocks, layers)


def _read(file: LogFile, allowance: Allowance, advance: Callable[[int], None]) -> Iterator[bytes]:
    try:
        with file.path.open("rb", buffering=0) as stream:
            for block in blocks_of(stream):
                advance(len(block))
                if not file.layers:
                    allowance.note_read(stream.tell())
                yield block
    except OSError as error:
        raise InputError(f"{file.name}: {error.strerror}.") from None
    if file.damage:
        raise DamagedFileError(file.damage)


def find_files(names: Iterable[str], cleanup: ExitStack, day_first: bool | None = None) -> list[LogFile]:
    """Each file once. Pipes and archives are copied to temporary files, which last as long as `cleanup`."""
    finder, files = _Finder(cleanup), list[LogFile]()
    for name in names:
        try:
            files += finder.named(name)
        except OSError as error:
            raise InputError(f"{error.filename or name}: {error.strerror}. Give a FIX log, a capture, "
                             "a journal, a folder of them, or - for standard input.") from None  # fmt: skip
    for file in files:
        if file.named and file.problem:
            raise InputError(f"{file.name}: {file.problem}.")
    return [replace(file, day_first=day_first) for file in files]


class _Finder:
    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._seen: set[tuple[int, int]] = set()  # devices and inodes, so that links lead to nothing twice
        self._serials = count()

    def named(self, name: str) -> Iterator[LogFile]:
        path = Path(name)
        if name == STDIN:
            name, path = "stdin", self._copy(blocks_of(sys.stdin.buffer))
        elif path.is_dir():
            if not any(path.iterdir()):
                raise InputError(f"{name}: the folder has no files in it.")
        else:
            with path.open("rb") as stream:
                path = path if path.is_file() else self._copy(blocks_of(stream))
        yield from self._visit(LogFile(_printable(name), path, named=True))

    def _visit(self, file: LogFile) -> Iterator[LogFile]:
        journal = find_journal(file.path) if file.named or file.path.is_dir() else None
        status = (journal or file.path).stat()
        if (status.st_dev, status.st_ino) in self._seen:
            return
        self._seen.add((status.st_dev, status.st_ino))
        if journal:
            yield replace(file, name=_printable(str(journal)), path=journal, is_journal=True)
        elif file.path.is_dir():
            # A file is named by its own path, where a link to it is in the same folder.
            for path in sorted(file.path.iterdir(), key=lambda it: (it.is_symlink(), it)):
                yield from self._in_folder(LogFile(_printable(str(path)), path, named=False))
        else:
            yield from self._unpacked(file)

    def _in_folder(self, file: LogFile) -> Iterator[LogFile]:
        path = file.path
        if path.name.startswith("."):
            yield replace(file, problem="it is hidden. Give it by name to have it read")
        elif not os.access(path, os.R_OK):
            is_broken = path.is_symlink() and not os.path.exists(path)  # noqa: PTH110
            yield replace(file, problem="its link leads nowhere" if is_broken else "permission is denied")
        elif not (path.is_file() or path.is_dir()):
            yield replace(file, problem="it is a pipe, a socket or a device")
        else:
            yield from self._visit(file)

    def _unpacked(self, file: LogFile) -> Iterator[LogFile]:
        """The file itself, or those inside it."""
        allowance = file.allowance or Allowance(file.name)
        first, blocks, layers = read_content(replace(file, allowance=allowance))
        if first.startswith(MAGIC):
            yield replace(file, problem="this is a journal segment. Give it uncompressed, under its own name")
            return
        if not (archives.is_tar(first) or workbooks.may_be_workbook(first)):
            yield replace(file, problem=archives.why_unreadable(first))
            return
        allowance.check_layers(layers + 1)
        inside = LogFile(file.name, file.path, named=False, allowance=allowance, layers=layers + 1)
        files: list[LogFile] = []
        try:
            if archives.is_tar(first):
                members = archives.tar_members(blocks, allowance)
            else:
                path = file.path if layers == file.layers else self._copy(blocks)
                allowance.note_read(0 if file.layers else file.size)
                is_workbook = workbooks.is_workbook(first, path, allowance)
                members = workbooks.sheets(path) if is_workbook else archives.zip_members(path, allowance)
            files.extend(self._extracted(inside, members))
        except DamagedFileError as error:
            files.append(replace(file, named=file.named and not files, problem=str(error)))
        yield from self._in_archive(files or [replace(file, problem="there is nothing in it")])

    def _extracted(self, inside: LogFile, members: Iterator[archives.Member]) -> Iterator[LogFile]:
        """Files of one folder stay together under their own names, as a journal's must."""
        folders: dict[str, Path] = {}
        for member in members:
            name = member.name.replace("\\", "/").removeprefix("./")
            folder, _, base = name.rpartition("/")
            file = replace(inside, name=_printable(f"{inside.name}/{name}"), problem=member.problem)
            if not file.problem:
                folders[folder] = folders.get(folder) or self._new_path()
                path = folders[folder] / base
                if not _PLAIN_NAME.fullmatch(base) or path.exists():
                    path = self._new_path()
                file = replace(file, path=path)
                try:
                    _write(path, member.blocks)
                except DamagedFileError as error:
                    file = replace(file, damage=str(error))
            yield file

    def _in_archive(self, files: list[LogFile]) -> Iterator[LogFile]:
        journals: dict[Path, Path | None] = {self._scratch: None}
        for file in files:
            folder = file.path.parent
            if file.problem:
                yield file
                continue
            if folder not in journals:
                journals[folder] = find_journal(folder)
                if journals[folder]:
                    yield replace(file, name=file.name.rpartition("/")[0], path=folder, is_journal=True)
            if not journals[folder]:
                yield from self._unpacked(file)

    @cached_property
    def _scratch(self) -> Path:
        return Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="crossgate-")))

    def _new_path(self) -> Path:
        return self._scratch / str(next(self._serials))

    def _copy(self, blocks: Iterator[bytes]) -> Path:
        _write(path := self._new_path(), blocks)
        return path


def _write(path: Path, blocks: Iterator[bytes]) -> None:
    try:
        path.parent.mkdir(exist_ok=True)
        with path.open("wb") as copy:
            copy.writelines(blocks)
    except OSError as error:
        where = tempfile.gettempdir()
        raise InputError(
            f"cannot unpack into {where}: {error.strerror}. Set TMPDIR to another folder."
        ) from None


def _printable(name: str) -> str:
    return os.fsencode(name).decode(errors="replace")

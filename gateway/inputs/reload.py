"""Loading the reference data in a child process, so that orders do not wait while it is parsed.

The two processes share one file in memory. The gateway writes its config there. The child replaces that with
the packed tables, and a small pickle of the rest. The gateway maps the file, and so copies no table.
"""

import asyncio
import gc
import mmap
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
import weakref
import zlib
from contextlib import ExitStack, suppress
from itertools import accumulate, pairwise
from pathlib import Path
from typing import IO, Final

import gateway.rulebook
from gateway.errors import InputError
from gateway.inputs.config import Config
from gateway.inputs.reference import load_reference
from gateway.rulebook.reference import Reference

_LOOK_EVERY_S: Final = 0.02
_STARVED_AFTER_S: Final = 1.0
_LEAST_SHARE: Final = 0.1  # of a core
_CLOSE_AFTER_S: Final = 1.0

# A pickle suits only the classes that wrote it, and an upgrade may replace them under a running gateway.
_CODE_CHECKSUM: Final = sum(
    zlib.crc32(path.read_bytes()) for path in Path(gateway.rulebook.__file__).parent.rglob("*.py")
)


class StarvedError(Exception):
    """The machine has too little idle time for a child at the lowest priority."""


async def load_in_child(config: Config, *, when_idle: bool) -> Reference:
    """With `when_idle`, the child runs only while nothing else wants its core. Raises InputError."""
    with ExitStack() as stack:
        file = stack.enter_context(_scratch_file())
        pickle.dump(config, file)
        file.flush()
        await _run_child(file, when_idle)
        return _map(file, stack)


def mapped(reference: Reference) -> Reference:
    """A copy in the form that a reload gives, which the first reload can drop without a pause."""
    with suppress(OSError), ExitStack() as stack:
        file = stack.enter_context(_scratch_file())
        _write(file, reference)
        return _map(file, stack)
    return reference  # as under a limit on the size of files, which need not stop the gateway


def _map(file: IO[bytes], stack: ExitStack) -> Reference:
    """Takes the file over from `stack`, and closes it once the tables are out of use."""
    content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    reference = _read(content)
    # Whichever thread lets go of the file last frees its pages, which takes milliseconds.
    closer = threading.Timer(_CLOSE_AFTER_S, stack.pop_all().close)
    closer.daemon = True
    weakref.finalize(content, closer.start).atexit = False
    return reference


def _scratch_file() -> IO[bytes]:
    if hasattr(os, "memfd_create"):
        return os.fdopen(os.memfd_create("reference"), "w+b")
    return tempfile.TemporaryFile()


async def _run_child(file: IO[bytes], when_idle: bool) -> None:
    with _scratch_file() as errors:
        child = _start_child(file, errors)
        try:
            is_idle = when_idle and _lower_priority(child.pid)
            began = time.monotonic()
            while (status := child.poll()) is None:
                if is_idle and _is_starved(child.pid, time.monotonic() - began):
                    raise StarvedError
                await asyncio.sleep(_LOOK_EVERY_S)
        finally:
            child.kill()
            threading.Thread(target=child.communicate, daemon=True).start()  # a starved child is slow to die
        if status < 0:
            raise InputError(
                f"the process that reads the files was ended by signal {-status}; "
                "the machine may be short of memory"
            )
        if status:
            errors.seek(0)
            last_line = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(f"the process that reads the files failed: {last_line}")


def _start_child(file: IO[bytes], errors: IO[bytes]) -> "subprocess.Popen[bytes]":
    """Not with asyncio, since uvloop forks, and a fork stalls a large process."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(file.fileno()), str(_CODE_CHECKSUM)],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.PIPE,
        stdout=errors,
        stderr=errors,
        pass_fds=[file.fileno()],
        process_group=0,  # out of reach of the terminal's signals
    )


def _lower_priority(pid: int) -> bool:
    """Only SCHED_IDLE gives way at once. A merely nice process keeps its core until its time slice ends."""
    with suppress(AttributeError, OSError):  # it is Linux's, and a sandbox may forbid it
        os.sched_setscheduler(pid, os.SCHED_IDLE, os.sched_param(0))
        return True
    return False


def _is_starved(pid: int, elapsed_s: float) -> bool:
    if elapsed_s < _STARVED_AFTER_S:
        return False
    try:
        state, *numbers = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return False
    cpu_s = (int(numbers[10]) + int(numbers[11])) / os.sysconf("SC_CLK_TCK")
    return state == b"R" and cpu_s < _LEAST_SHARE * elapsed_s


def _read(content: mmap.mmap) -> Reference:
    sizes, rest = pickle.load(content)
    view, ends = memoryview(content), accumulate(sizes, initial=content.tell())
    loaded: Reference | str = pickle.loads(rest, buffers=[view[start:end] for start, end in pairwise(ends)])
    if isinstance(loaded, str):
        raise InputError(loaded)
    return loaded


def _write(file: IO[bytes], loaded: Reference | str) -> None:
    tables: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(loaded, protocol=5, buffer_callback=tables.append)
    file.seek(0)
    pickle.dump(([table.raw().nbytes for table in tables], rest), file)
    file.writelines(tables)
    file.flush()


def _exit_with_the_gateway() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _be_the_child(descriptor: int, code_checksum: int) -> None:
    if code_checksum != _CODE_CHECKSUM:
        sys.exit("Crossgate has been upgraded since the gateway started; restart the gateway")
    threading.Thread(target=_exit_with_the_gateway, daemon=True).start()
    gc.disable()
    with os.fdopen(descriptor, "r+b") as file:
        file.seek(0)
        try:
            _write(file, load_reference(pickle.load(file)))
        except InputError as error:
            _write(file, str(error))


if __name__ == "__main__":
    _be_the_child(*map(int, sys.argv[1:]))

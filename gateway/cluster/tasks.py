"""Small helpers for tasks that run as long as a role does."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Any

_POLL_S = 0.01


@contextlib.asynccontextmanager
async def alongside(*jobs: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """Run the jobs while the body does. One that fails interrupts the body, and its error is raised."""
    body = asyncio.current_task()
    assert body is not None
    tasks = [asyncio.create_task(job) for job in jobs]
    errors: list[BaseException] = []
    is_over = False

    def note(task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()) is not None:
            errors.append(error)
            if len(errors) == 1 and not is_over:
                body.cancel()

    for task in tasks:
        task.add_done_callback(note)
    try:
        yield
    except asyncio.CancelledError:
        if not errors:
            raise
        body.uncancel()
    finally:
        is_over = True
        await cancel(*tasks)
    if errors:
        raise errors[0]


async def cancel(*tasks: asyncio.Task[Any]) -> None:
    """Python 3.11's `wait_for`, which nats-py uses, can swallow a cancellation, so this repeats it."""
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=0.1)


async def wait(event: asyncio.Event, timeout_s: float) -> None:
    """Until the event is set or the time is up. It is left clear."""
    if not event.is_set():
        timer = asyncio.get_running_loop().call_later(timeout_s, event.set)
        try:
            await event.wait()
        finally:
            timer.cancel()
    event.clear()


async def until(is_so: Callable[[], object], timeout_s: float) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            while not is_so():  # noqa: ASYNC110
                await asyncio.sleep(_POLL_S)

"""Other programs, which never outlive the task that needs them."""

import contextlib
import os
import signal
import subprocess
from collections.abc import AsyncIterator, Sequence

import trio

STOP_WAIT_S = 1


@contextlib.asynccontextmanager
async def child(
    command: Sequence[str], *, stdin: int = subprocess.DEVNULL, stdout: int = subprocess.DEVNULL
) -> AsyncIterator[trio.Process]:
    """An OSError inside is raised again with the program's name and its last words."""
    process = await trio.lowlevel.open_process(
        command, stdin=stdin, stdout=stdout, stderr=subprocess.PIPE, start_new_session=True
    )
    said, trouble = b"", None

    async def listen() -> None:
        nonlocal said
        assert process.stderr
        async for data in process.stderr:
            said = (said + data)[-300:]

    try:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(listen)
            try:
                yield process
            except Exception as error:  # noqa: BLE001  (raised below, outside the task group)
                trouble = error
            nursery.cancel_scope.relative_deadline = 0.2 if trouble else 0
    finally:
        with trio.CancelScope(shield=True):
            await _stop(process)
    if isinstance(trouble, OSError | trio.BrokenResourceError):
        last = said.decode(errors="replace").strip().rpartition("\n")[2]
        raise OSError(f"{command[0]}: {last or str(trouble) or 'it has stopped'}")
    if trouble:
        raise trouble


async def _stop(process: trio.Process) -> None:
    for ending in (signal.SIGTERM, signal.SIGKILL):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, ending)  # a script's own children hold the device too
        with trio.move_on_after(STOP_WAIT_S):
            await process.wait()
    for pipe in filter(None, (process.stdin, process.stdout, process.stderr)):
        await pipe.aclose()

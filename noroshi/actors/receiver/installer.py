"""Applies a software update, checks it and, if need be, rolls it back.

It runs as a script in a process of its own and imports nothing of ours, so it can undo an update
that has broken the site. It records each stage first, and if it is killed the next run goes on.
"""

import fcntl
import json
import os
import subprocess
import sys
import time
from pathlib import Path

PLAN, STAGE = "plan.json", "stage"
NEW, CHECKING, UNDOING = "new", "checking", "undoing"
LONGEST_STEP_S = 1800


def _succeeds(command: list[str], at_most_s: float) -> bool:
    try:
        return subprocess.run(command, timeout=at_most_s, check=False).returncode == 0
    except (OSError, subprocess.TimeoutExpired) as error:
        print(f"noroshi: update: {error}", file=sys.stderr)
        return False


def _is_healthy(check: list[str], within_s: float) -> bool:
    deadline = time.monotonic() + within_s
    while not _succeeds(check, within_s):
        if time.monotonic() > deadline:
            return False
        time.sleep(1)
    return True


def _install(folder: Path) -> None:
    def enter(stage: str) -> str:
        with (folder / "stage.new").open("w", encoding="utf-8") as file:
            print(stage, end="", file=file, flush=True)
            os.fsync(file.fileno())
        (folder / "stage.new").replace(folder / STAGE)
        return stage

    plan, stage = json.loads((folder / PLAN).read_bytes()), (folder / STAGE).read_text("utf-8")
    if stage == NEW:
        enter(CHECKING)
        stage = CHECKING if _succeeds(plan["apply"], LONGEST_STEP_S) else enter(UNDOING)
    if stage == CHECKING:
        stage = enter("installed" if _is_healthy(plan["check"], plan["check_s"]) else UNDOING)
    if stage == UNDOING:
        undone = _succeeds(plan["rollback"], LONGEST_STEP_S)
        enter("failed, and was rolled back" if undone else "failed, and so did its rollback")


if __name__ == "__main__":
    with Path(sys.argv[1], "lock").open("a") as _lock:
        fcntl.flock(_lock, fcntl.LOCK_EX)
        _install(Path(sys.argv[1]))

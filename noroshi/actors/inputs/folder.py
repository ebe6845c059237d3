"""A watched folder. A file is read once it has stopped growing, and moved once it is stored."""

import contextlib
import time
from pathlib import Path

import trio

from noroshi.actors.inputs.inbox import Inbox
from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.config.inputs import Folder
from noroshi.protocols.safexml import MAX_BYTES

LOOK_S = 0.5
MAX_FILES_A_LOOK = 200

Listing = dict[Path, tuple[int, int]]


class FolderInput:
    def __init__(self, settings: Folder, inbox: Inbox) -> None:
        self._path, self._inbox = settings.path, inbox
        self._disk = Worker("folder disk", contextlib.nullcontext, essential=False)
        self.parts = [self._disk.part, Part("folder", self._run, essential=False)]
        inbox.expect("folder", settings.silent_after_s)

    async def _run(self, ready: Ready) -> None:
        before: Listing = {}
        while True:
            files = await self._disk.call(self._list)
            ready()
            steady = [
                path for path, state in files.items() if before.get(path) == state and state[1]
            ]
            for path in sorted(steady, key=lambda one: (files[one], one))[:MAX_FILES_A_LOOK]:
                try:
                    raw = await self._disk.call(_read, path)
                except OSError as error:  # one file that cannot be opened must not block the rest
                    raw = f"{path.name}: {error.strerror}".encode(errors="replace")
                self._inbox.heard("folder")
                await self._inbox.take("folder", raw, name=path.name)
                await self._disk.call(self._put_away, path)
            before = files
            await trio.sleep(LOOK_S)

    def _list(self, _nothing: None) -> Listing:
        (self._path / "taken").mkdir(parents=True, exist_ok=True)
        files = {}
        for path in self._path.iterdir():
            unfinished = path.name.startswith(".") or path.suffix in (".tmp", ".part")
            with contextlib.suppress(FileNotFoundError):
                if path.is_file() and not path.is_symlink() and not unfinished:
                    files[path] = (state := path.stat()).st_mtime_ns, state.st_size
        return files

    def _put_away(self, _nothing: None, path: Path) -> None:
        target = self._path / "taken" / path.name
        with contextlib.suppress(FileNotFoundError):
            path.rename(
                target.with_name(f"{time.time_ns()}{path.suffix[:10]}")
                if target.exists()
                else target
            )


def _read(_nothing: None, path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(MAX_BYTES + 1)

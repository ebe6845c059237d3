"""Updates over the air: joins the parts, checks the package, and sees it through or back."""

import hashlib
import json
import subprocess
import sys
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import trio

from noroshi.actors.receiver import installer
from noroshi.actors.receiver.agenda import LOOK_S, Turn
from noroshi.actors.receiver.premises import Premises
from noroshi.actors.receiver.screen import Screen
from noroshi.actors.receiver.watch import SILENCE_S
from noroshi.actors.runtime.files import write_durably
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.actors.store import audit, cues, files
from noroshi.actors.store.database import Db, get_fact, set_fact
from noroshi.config.devices import Update
from noroshi.config.load import BadSettings
from noroshi.config.overlay import Overlay
from noroshi.protocols import update
from noroshi.protocols.edxl.addressing import select
from noroshi.protocols.edxl.message import Message, Status
from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import decode_text
from noroshi.protocols.trust.identity import RECEIVER

MAX_PARTS = 256
INSTALLED = "installed"


class Updater:
    name = "update"

    def __init__(
        self, premises: Premises, settings: Update, screen: Screen, check: Callable[[str], object]
    ) -> None:
        """`check` raises `BadSettings` if the site could not start with these changes."""
        self.part = Part(self.name, self._run, essential=False)
        self._common, self._settings = premises.common, settings
        self._screen, self._check = screen, check
        self._address, self._agenda = (
            premises.address("OTA"),
            premises.agenda(self.name, drills=False),
        )
        self._overlay = Overlay(premises.common.settings.data_dir)

    def cue(self, message: Message, presented_before: bool, now: datetime) -> cues.Cue | str:
        recipient = select(message, self._address)
        if recipient is None or not recipient.reproduction_media:
            return cues.NO_REQUEST
        if recipient.reproduction_type != self._settings.model:
            return "other-model"
        parts, version = recipient.reproduction_media[:MAX_PARTS], recipient.reproduction_version
        reason = cues.withheld(message, recipient, drills=False)
        return reason or cues.timed(message, recipient, parts=parts, version=version)

    async def _run(self, ready: Ready) -> None:
        store = self._common.store
        key = update.public_key(self._settings.key.read_bytes()[:10_000])
        self._overlay.folder.mkdir(exist_ok=True)
        ready()
        while True:
            versions = await self._versions()
            self._common.health.readings["versions"] = versions
            if job := await store.run(get_fact, "updating"):
                await self._see_through(job)
                continue
            turns, wait = await self._agenda.look()
            # A receiver must not be away while it is needed.
            busy = any(turn.is_grave for turn in self._screen.showing)
            for turn in (turn for turn in turns if turn.fresh and not busy):
                try:
                    if package := await store.run(_joined, turn.row.memo["parts"]):
                        manifest, content = await trio.to_thread.run_sync(
                            update.unpack, package, key
                        )
                        await self._begin(turn, manifest, content, versions[manifest.kind])
                        break
                except (BadInput, BadSettings) as error:
                    await self._agenda.mark(turn, step=audit.Step.REFUSED)
                    await self._end({"alert": turn.row.id}, f"refused: {error}")
            else:
                await wait(LOOK_S)

    async def _versions(self) -> dict[str, str]:
        stored = await self._common.store.run(get_fact, "versions", {})
        delivered, software = self._settings.version, stored.get("software", "0")
        newest = software if update.is_newer(software, delivered) else delivered
        return {"software": newest, "settings": stored.get("settings", "0")}

    async def _begin(self, turn: Turn, manifest: update.Manifest, content: bytes, now: str) -> None:
        settings = self._settings
        if (manifest.model, manifest.version) != (settings.model, turn.row.memo["version"]):
            raise BadInput(f"the package is {manifest.model} {manifest.version}, not as announced")
        if not update.is_newer(manifest.version, now):
            raise BadInput(f"{manifest.kind} {manifest.version} is not newer than {now}")
        job = manifest.model_dump() | {"alert": turn.row.id, "trouble": self._trouble()}
        if manifest.kind == "settings":
            self._check(decode_text(content))
        elif not settings.apply:
            raise BadInput("this receiver has no update.apply")
        else:
            await trio.to_thread.run_sync(self._prepare, content, manifest.version, now)

        def begin(db: Db) -> None:
            set_fact(db, "updating", job)
            said = f"{manifest.kind} {manifest.version} begun"
            at = self._common.clock.now()
            cues.mark_started(db, self.name, [turn.row], audit.Step.REPORTED, at, said)

        await self._common.store.run(begin)
        if manifest.kind == "settings":
            await trio.to_thread.run_sync(write_durably, self._overlay.trial, content)

    def _prepare(self, content: bytes, version: str, previous: str) -> None:
        folder = self._overlay.folder
        values = {"file": str(folder / "content"), "version": version, "previous": previous}
        plan: dict[str, object] = {"check_s": self._settings.check_s}
        for step in ("apply", "check", "rollback"):
            plan[step] = [_filled(word, values) for word in getattr(self._settings, step)]
        write_durably(folder / "content", content)
        write_durably(folder / installer.PLAN, json.dumps(plan).encode())
        write_durably(folder / installer.STAGE, installer.NEW.encode())

    async def _see_through(self, job: dict[str, Any]) -> None:
        if job["kind"] == "software":
            await self._end(job, await _install(self._overlay.folder))
            return
        overlay = self._overlay
        if overlay.trial.exists():
            if not overlay.tried.exists() or not await self._proves_healthy(job["trouble"]):
                self._common.restart.set()
                await trio.sleep_forever()
            overlay.keep_trial()
        kept = overlay.kept.exists() and hashlib.sha256(overlay.kept.read_bytes()).hexdigest()
        outcome = INSTALLED if kept == job["sha256"] else "rolled back: the site was not healthy"
        await self._end(job, outcome)

    def _trouble(self) -> list[str]:
        return [name for name in self._common.health.trouble() if name != self.name]

    async def _proves_healthy(self, before: list[str]) -> bool:
        await trio.sleep(SILENCE_S + 2)  # for a lost signal to show
        with trio.move_on_after(self._settings.check_s):
            while self._common.health.summary == "down" or set(self._trouble()) - set(before):
                await trio.sleep(0.5)
            return True
        return False

    async def _end(self, job: dict[str, Any], outcome: str) -> None:
        said = " ".join(filter(None, (job.get("kind"), job.get("version"), outcome)))
        self._common.health.set_fault(self.name, None if outcome == INSTALLED else said)

        def record(db: Db) -> None:
            set_fact(db, "updating", {})
            if outcome == INSTALLED:
                set_fact(
                    db, "versions", get_fact(db, "versions", {}) | {job["kind"]: job["version"]}
                )
            step = audit.Step.UPDATED if outcome == INSTALLED else audit.Step.REPORTED
            at = self._common.clock.now()
            audit.append(db, at, RECEIVER, step, alert=job["alert"], detail=f"update {said}")

        await self._common.store.run(record)


def _filled(word: str, values: dict[str, str]) -> str:
    for name, value in values.items():
        word = word.replace(f"{{{name}}}", value)
    return word


def _joined(db: Db, parts: list[str]) -> bytes | None:
    found = [files.by_id(db, part, "application/", Status.ACTUAL) for part in parts]
    if not all(found):
        return None
    package = bytearray()
    for first, *_ in found:
        package += files.data(db, first.seq, first.number)
        if len(package) > update.MAX_CONTENT_BYTES + 2 * update.MAX_HEAD_BYTES:
            raise BadInput(
                f"the parts are larger than the limit of {update.MAX_CONTENT_BYTES} bytes"
            )
    return bytes(package)


async def _install(folder: Path) -> str:
    """The installer is left running if this site stops, as an update may well make it."""
    process = await trio.lowlevel.open_process(
        [sys.executable, "-I", "-S", installer.__file__, str(folder)],
        stdin=subprocess.DEVNULL,
        start_new_session=True,
    )
    if await process.wait():
        raise OSError(f"the installer has stopped with status {process.returncode}")
    return (folder / installer.STAGE).read_text("utf-8")

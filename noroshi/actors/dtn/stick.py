"""A USB stick as a ferry. It holds one file a bundle, and trusts and is trusted with nothing.

Each file is written whole or not at all, so the stick may be pulled out at any moment.
"""

import contextlib
import glob
import re
from pathlib import Path

import cbor2

from noroshi.actors.common import Common
from noroshi.actors.dtn import hold
from noroshi.actors.dtn.cargo import PARCEL, Cargo, Manifest
from noroshi.actors.dtn.contacts import Contacts
from noroshi.actors.runtime.bridge import Worker, first_line
from noroshi.actors.runtime.files import write_durably
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.protocols.dtn import bundle as bp
from noroshi.protocols.dtn.cbor import read_cbor
from noroshi.protocols.dtn.parcel import lock_of, read_parcel
from noroshi.protocols.errors import BadInput

FOLDER, RECEIPTS = "noroshi-ferry", "receipts.cbor"
LOOK_S = 1
MAX_FILES = 50_000
FAULT = "stick"

# A parcel's name begins with its lock, so that a receipt clears it unread.
_NAME = re.compile(r"(?:([0-9a-f]{32})-)?([0-9a-f]{32})\.bundle")


def _read(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(bp.MAX_BUNDLE_BYTES + 1)


class Sticks:
    def __init__(
        self, common: Common, mounts: list[Path], cargo: Cargo, contacts: Contacts
    ) -> None:
        self._common, self._mounts, self._cargo, self._contacts = common, mounts, cargo, contacts
        self._disk = Worker(
            "stick drive", contextlib.nullcontext, stuck_after_s=120, essential=False
        )
        self.parts = [self._disk.part, Part(FAULT, self._run, essential=False)]

    def _present(self, _nothing: None) -> set[Path]:
        found = (Path(one, FOLDER) for mount in self._mounts for one in glob.glob(str(mount)))  # noqa: PTH207
        return {folder for folder in found if folder.is_dir()}

    async def _run(self, ready: Ready) -> None:
        read: dict[Path, set[str]] = {}
        states = self._contacts.sticks
        ready()
        while True:
            wait, present, trouble = (
                self._cargo.changed.listen(),
                await self._disk.call(self._present),
                None,
            )
            read = {folder: read.get(folder, set()) for folder in present}
            for gone in states.keys() - {str(folder.parent) for folder in present}:
                del states[gone]
            for folder in present:
                states.setdefault(name := str(folder.parent), "exchanging")
                try:
                    await self._sync(folder, read[folder], name)
                    states[name] = "done"
                except (OSError, hold.NoRoom) as error:
                    states[name], trouble = "full", f"{name}: {first_line(error)}"
            self._common.health.set_fault(FAULT, trouble)
            await wait(LOOK_S)

    async def _sync(self, folder: Path, read: set[str], name: str) -> None:
        disk, cargo = self._disk, self._cargo
        listed = await disk.call(lambda _: [one.name for one in folder.iterdir()][:MAX_FILES])
        files = {bytes.fromhex(found[2]): found for found in map(_NAME.fullmatch, listed) if found}
        manifest = await cargo.manifest()
        known = {item.id for item in manifest.offered} | manifest.spent
        # Alerts have the shorter names, and go first.
        for found in sorted(
            (one for key, one in files.items() if key not in known), key=lambda one: len(one[0])
        ):
            if found[0] not in read:
                self._contacts.sticks[name] = "exchanging"
                await self._bring_in(folder / found[0])
                read.add(found[0])
        theirs = await disk.call(lambda _: _read(folder / RECEIPTS))
        receipts = _receipts(theirs)
        await cargo.clear(list(receipts.items()))
        manifest = await cargo.manifest()
        await disk.call(_tidy, folder, files, manifest, receipts)
        for item in manifest.offered:
            if item.id not in files and (bundle := await cargo.fetch(item)):
                self._contacts.sticks[name] = "exchanging"
                lock = f"{read_parcel(bundle.payload).lock.hex()}-" if item.kind == PARCEL else ""
                path, data = folder / f"{lock}{item.id.hex()}.bundle", bp.write_bundle(bundle)
                await disk.call(lambda _, p=path, d=data: write_durably(p, d, private=False))  # type: ignore[misc]
                await cargo.handed(item, "stick")

    async def _bring_in(self, path: Path) -> None:
        try:
            bundle = await self._disk.call(lambda _: bp.read_bundle(_read(path)))
        except BadInput:  # it is damaged, and whoever has it will write it again
            self._common.health.counts["bundles refused"] += 1
            await self._disk.call(lambda _: path.unlink())
            return
        try:
            await self._cargo.take(bundle)
        except hold.NoRoom:
            raise
        except BadInput:
            pass  # it is for somebody else


def _receipts(data: bytes) -> dict[bytes, int]:
    with contextlib.suppress(BadInput):
        return dict(hold.receipts_in(read_cbor(data)))
    return {}


def _tidy(
    _nothing: None,
    folder: Path,
    files: dict[bytes, re.Match[str]],
    manifest: Manifest,
    theirs: dict[bytes, int],
) -> None:
    if manifest.receipts.keys() - theirs.keys():
        write_durably(
            folder / RECEIPTS, cbor2.dumps(list(manifest.receipts.items())), private=False
        )
    cleared = {lock_of(secret).hex() for secret in manifest.receipts}
    for identifier, found in files.items():
        if identifier in manifest.spent or found[1] in cleared:
            (folder / found[0]).unlink(missing_ok=True)

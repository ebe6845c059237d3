"""Files from ALC packets that may be lost, repeated, reordered or ahead of their FDT.

IDs wrap and senders restart, so neither a TOI nor an FDT instance ID is trusted to mean what it
meant before. Every FDT is read anew, and an object starts again when its entry or layout changes.
"""

import hashlib
import re
import zlib
from collections import Counter, OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass
from urllib.parse import unquote

from noroshi.protocols.errors import BadInput
from noroshi.protocols.flute.alc import AlcPacket, read_alc
from noroshi.protocols.flute.assembly import Assembly
from noroshi.protocols.flute.fdt import MAX_FDT_BYTES, FileEntry, read_fdt
from noroshi.protocols.flute.layout import Layout
from noroshi.protocols.flute.sender import File

_MAX_NAME_BYTES = 200


@dataclass(frozen=True)
class Limits:
    """Past `held_bytes` or `objects`, the object heard from longest ago is forgotten."""

    file_bytes: int = 8 * 2**20
    held_bytes: int = 24 * 2**20
    objects: int = 8192


@dataclass
class _Object:
    assembly: Assembly | None  # None once the file has been delivered
    entry: FileEntry | None = None
    layout: Layout | None = None
    fdt_instance: int | None = None

    @property
    def held_bytes(self) -> int:
        return self.assembly.held_bytes if self.assembly else 0


class FluteReceiver:
    def __init__(self, limits: Limits, damage: Counter[str]) -> None:
        self._limits, self._damage = limits, damage
        self._objects: OrderedDict[Hashable, _Object] = OrderedDict()
        self.held_bytes = 0

    def unfinished(self) -> list[str]:
        """The files that an FDT has named and that are not yet whole."""
        known = self._objects.values()
        return [file_name(one.entry.location) for one in known if one.entry and one.assembly]

    def feed(self, sender: Hashable, data: bytes) -> list[File]:
        """The files that this packet completes. Rubbish is counted, never raised."""
        try:
            packet = read_alc(data)
            if packet is None:
                return []
            session = sender, packet.tsi
            if packet.toi == 0:
                return self._take_fdt(session, packet)
            key = session, packet.toi
            return self._deliver(key, self._take_symbol(key, packet, self._limits.file_bytes))
        except BadInput as fault:
            self._note(fault)
            return []
        finally:
            self._trim()

    def _take_symbol(self, key: Hashable, packet: AlcPacket, max_bytes: int) -> _Object:
        known = self._objects.get(key)
        if known is None or (packet.layout and known.layout and packet.layout != known.layout):
            known = self._start(key)
        self._objects.move_to_end(key)
        if known.assembly:
            if packet.layout and not known.layout:
                known.layout = packet.layout
                self._learn(known, packet.layout, max_bytes)
            before = known.held_bytes
            known.assembly.add(packet.block, packet.esi, packet.symbol)
            self.held_bytes += known.held_bytes - before
        return known

    def _take_fdt(self, session: Hashable, packet: AlcPacket) -> list[File]:
        if packet.fdt_instance is None:
            raise BadInput("FDT packet without EXT_FDT")
        key = session, 0, packet.fdt_instance
        assembly = self._take_symbol(key, packet, MAX_FDT_BYTES).assembly
        if assembly is None or (data := assembly.whole()) is None:
            return []
        self._forget(key)
        files = []
        for entry in read_fdt(_expand(data, packet.encoding, MAX_FDT_BYTES)):
            try:
                files += self._take_entry((session, entry.toi), entry, packet.fdt_instance)
            except BadInput as fault:
                self._note(fault)
        return files

    def _take_entry(self, key: Hashable, entry: FileEntry, instance: int) -> list[File]:
        known = self._objects.get(key)
        if known is None or _is_another(known, entry, instance):
            known = self._start(key)
        known.entry, known.fdt_instance = entry, instance
        if entry.content_bytes == 0 and not entry.encoding:
            self._learn(known, Layout(0, 0, 1, 1), 0)  # an empty file may have no packet at all
        elif entry.layout:
            self._learn(known, entry.layout, self._limits.file_bytes)
        return self._deliver(key, known)

    def _learn(self, known: _Object, layout: Layout, max_bytes: int) -> None:
        if known.assembly is None or known.assembly.layout:
            return
        if layout.transfer_bytes > max_bytes:
            known.layout = None
            raise BadInput(f"object larger than the limit of {max_bytes} bytes")
        before = known.held_bytes
        known.assembly.learn(layout)
        self.held_bytes += known.held_bytes - before

    def _deliver(self, key: Hashable, known: _Object) -> list[File]:
        entry = known.entry
        if entry is None or known.assembly is None or (data := known.assembly.whole()) is None:
            return []
        try:
            content = _checked(entry, data, self._limits.file_bytes)
        except BadInput:
            self._start(key).entry = entry  # a later pass may be clean
            raise
        self.held_bytes -= known.held_bytes
        known.assembly = None
        return [File(file_name(entry.location), content, entry.content_type)]

    def _start(self, key: Hashable) -> _Object:
        self._forget(key)
        self._objects[key] = started = _Object(Assembly())
        return started

    def _forget(self, key: Hashable) -> None:
        if forgotten := self._objects.pop(key, None):
            self.held_bytes -= forgotten.held_bytes

    def _trim(self) -> None:
        while (
            len(self._objects) > self._limits.objects or self.held_bytes > self._limits.held_bytes
        ):
            key, oldest = next(iter(self._objects.items()))
            if oldest.held_bytes:
                self._damage["unfinished object dropped for room"] += 1
            self._forget(key)

    def _note(self, fault: BadInput) -> None:
        # Up to the colon, a cause quotes nothing from the air, so the counter stays small.
        self._damage[str(fault).partition(":")[0]] += 1


def _is_another(known: _Object, entry: FileEntry, instance: int) -> bool:
    """Whether an FDT entry gives a TOI that we know to new content."""
    if known.entry is None:
        heard, told = known.layout, entry.layout
        return bool(heard and told and heard.transfer_bytes != told.transfer_bytes)
    if known.entry != entry:
        return True
    # Without a digest, only the FDT instance can tell a new file from a repeat.
    return not entry.md5 and known.assembly is None and instance != known.fdt_instance


def _checked(entry: FileEntry, data: bytes, max_bytes: int) -> bytes:
    content = _expand(data, entry.encoding, max_bytes)
    if entry.content_bytes not in (None, len(content)):
        raise BadInput("file whose length is not the FDT's")
    # Senders disagree on whether the digest is taken before or after the encoding.
    digests = (hashlib.md5(form, usedforsecurity=False).digest() for form in (content, data))
    if entry.md5 and entry.md5 not in digests:
        raise BadInput("file whose MD5 is not the FDT's")
    return content


def _expand(data: bytes, encoding: str, max_bytes: int) -> bytes:
    if encoding in ("", "null", "identity"):
        return data
    # "deflate" is raw in FLUTE and wrapped in HTTP.
    windows = {"gzip": [31], "x-gzip": [31], "zlib": [15], "deflate": [-15, 15]}.get(encoding)
    if windows is None:
        raise BadInput("unknown Content-Encoding")
    for window in windows:
        inflater = zlib.decompressobj(window)
        try:
            content = inflater.decompress(data, max_bytes + 1)
        except zlib.error:
            continue
        if len(content) > max_bytes:
            raise BadInput(f"object that expands past the limit of {max_bytes} bytes")
        if inflater.eof:
            return content
    raise BadInput("damaged compressed object")


def file_name(location: str) -> str:
    """The last part of a Content-Location, safe to use as a name inside a folder."""
    last = re.split(r"[/\\]", unquote(location).rstrip("/\\"))[-1]
    name = re.sub(r"[\x00-\x1f\x7f]", "_", last)
    name = name.encode()[-_MAX_NAME_BYTES:].decode(errors="ignore")
    return name if name.strip(".") else "unnamed"

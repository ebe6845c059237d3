"""Commands that work on files, with no site."""

import hashlib
import mimetypes
import sys
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from noroshi.appliance.reading import read_file, read_roots
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.safexml import MAX_BYTES
from noroshi.protocols.text import format_time
from noroshi.protocols.tuning import read_sign

MAX_FILE_BYTES = 256 * 2**20


class Fec(StrEnum):
    LDPC = "ldpc"
    NONE = "none"


class Wrapping(StrEnum):
    ULE = "ule"
    MPE = "mpe"


def verify(
    file: Annotated[Path, Argument(help="A signed EDXL message.")],
    ca: Annotated[Path, Option(help="The CA certificates to trust.")],
) -> None:
    """Exit 0 only if the signature, the chain and the signer's role and area hold."""
    from noroshi.protocols.trust import chain, notices, signature

    now = datetime.now(UTC)
    try:
        xml, trust = read_file(file, MAX_BYTES), chain.Trust(read_roots(ca))
        if notices.is_notice(xml):
            notice = notices.verify_notice(xml, trust, now)
            print(f"good: the backend's {notice.kind} notice, serial {notice.body.serial}")
            return
        verified = signature.verify(xml, trust, now)
    except chain.Untrusted as refusal:
        raise BadInput(f"{file}: {refusal}") from None
    message = verified.message
    areas = ", ".join(message.municipalities)
    life = "expired" if message.expires_at <= now else "in force until"
    print(
        f"good: {message.status} {message.kind} {message.id} for {areas},"
        f" signed by {quoted(verified.signer.name)}, {life} {format_time(message.expires_at)}"
    )


def mux(
    files: Annotated[list[Path], Argument(help="The files to carry.")],
    out: Annotated[Path, Option("--out", "-o", help="The transport stream to write.")],
    fec: Annotated[Fec, Option(help="The erasure code.")] = Fec.LDPC,
    encapsulation: Annotated[Wrapping, Option(help="How IP is carried.")] = Wrapping.ULE,
) -> None:
    """Put files into FLUTE, in a transport stream with PAT, PMT and TOT."""
    from noroshi.protocols.flute.sender import Coding, File
    from noroshi.protocols.ipdc import multiplexer
    from noroshi.protocols.ipdc.profile import Profile

    for path in files:  # all of them first, so that a mistake costs no earlier output
        path.open("rb").close()
        if path.stat().st_size > MAX_FILE_BYTES:
            raise BadInput(f"{path}: larger than the limit of {MAX_FILE_BYTES} bytes")
        if out.exists() and path.samefile(out):
            raise BadInput(f"{out} is both an input and the output")
    carried = (
        File(path.name, read_file(path, MAX_FILE_BYTES), mimetypes.guess_type(path)[0] or "")
        for path in files
    )
    profile = Profile(encapsulation=encapsulation, coding=Coding(fec=fec))
    with out.open("wb") as stream:
        stream.writelines(multiplexer.mux(carried, datetime.now(UTC), profile))


def demux(
    recording: Annotated[Path, Argument(help="A transport stream, pcap or pcapng file.")],
    out: Annotated[Path, Option("--out", "-o", help="The folder for the files.")],
    pid: Annotated[str | None, Option(help="Read this PID, such as 0x200, with no PMT.")] = None,
    encapsulation: Annotated[Wrapping, Option(help="With --pid, what it carries.")] = Wrapping.ULE,
) -> None:
    """Recover the files in a recording. Exits 0 only if every file that it names is whole."""
    from noroshi.protocols.flute.receiver import Limits
    from noroshi.protocols.ipdc.demultiplexer import Demultiplexer

    limits = Limits(MAX_FILE_BYTES, 3 * MAX_FILE_BYTES, objects=100_000)
    demultiplexer = Demultiplexer(pid=_pid(pid), encapsulation=encapsulation, limits=limits)
    written: set[tuple[str, bytes]] = set()
    with recording.open("rb") as stream:
        try:
            for file in demultiplexer.read(stream):
                if not file.content and read_sign(file.name):
                    continue
                if (key := (file.name, hashlib.sha256(file.content).digest())) not in written:
                    written.add(key)
                    print(_save(out, file.name, file.content))
        except BadInput as error:
            raise BadInput(f"{recording}: {error}") from None
    damage = "; ".join(f"{cause} ({count})" for cause, count in demultiplexer.damage.most_common(3))
    cause = f": {damage}" if damage else ""
    # A station drops a notice in mid-pass when it has a newer one.
    replaced = {name for name, _ in written} & {"routes.xml", "trust.xml"}
    if unfinished := [name for name in demultiplexer.unfinished() if name not in replaced]:
        names = ", ".join(map(quoted, unfinished[:5]))
        raise BadInput(f"{recording}: {len(unfinished)} not recovered ({names}){cause}")
    if not demultiplexer.packets:
        raise BadInput(f"{recording}: not a transport stream or a capture of UDP{cause}")
    if not written:
        raise BadInput(
            f"{recording}: holds no FLUTE file{cause or '; if it has no PMT, give --pid'}"
        )
    if damage:
        print(f"noroshi: every file is whole, despite: {damage}", file=sys.stderr)


def _pid(text: str | None) -> int | None:
    try:
        pid = None if text is None else int(text, 16 if "x" in text.lower() else 10)
    except ValueError:
        pid = -1
    if pid is not None and not 0x20 <= pid < 0x1FFF:
        raise BadInput(f"--pid {quoted(text)} is not a PID from 0x20 to 0x1FFE")
    return pid


def _save(folder: Path, name: str, content: bytes) -> Path:
    """Nothing is overwritten: other content under a name that is taken gets a number."""
    folder.mkdir(parents=True, exist_ok=True)
    path, number = folder / name, 1
    while path.exists() or path.is_symlink():
        if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content:
            return path
        number += 1
        path = folder / f"{Path(name).stem}.{number}{Path(name).suffix}"
    path.write_bytes(content)
    return path

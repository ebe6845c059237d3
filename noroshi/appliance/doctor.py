"""Looks a site over, running or not, and says how to mend what is wrong. It moves no device."""

import asyncio
import contextlib
import ctypes
import grp
import os
import re
import shutil
import socket
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import aiohttp

from noroshi.actors import notices
from noroshi.actors.keyring import Keyring, LinkTls, linked_roles, purposes
from noroshi.actors.link import PATIENCE_S, LineDown, ask
from noroshi.actors.renewal import WARNING
from noroshi.actors.runtime.clock import TOLERANCE
from noroshi.actors.store.database import FILE, location_of
from noroshi.actors.store.keeper import LOW_DISK_BYTES
from noroshi.appliance.client import Client, NoAnswer
from noroshi.appliance.lock import holder
from noroshi.appliance.reading import check_files, values_of
from noroshi.appliance.setting_up import missing_credentials, open_store
from noroshi.config.settings import Settings
from noroshi.config.values import Endpoint
from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import format_time, parse_time
from noroshi.protocols.trust import authority
from noroshi.web.words import advice

OK, WARN, FAILED = "ok", "WARN", "FAILED"

_CLOCK_UNSET = 5  # adjtimex's TIME_ERROR
_SHARED_DISKS = ("nfs", "cifs", "smb", "fuse.sshfs")
_AS_ITS_USER = "Run this as the site's own user."
_SET_CLOCK = "Set the clock, and turn NTP on: timedatectl set-ntp true"


@dataclass(frozen=True)
class Finding:
    verdict: str
    subject: str
    said: str
    remedy: str = ""

    def __str__(self) -> str:
        remedy = f"\n{'':7}{self.remedy}" if self.verdict != OK else ""
        return f"{self.verdict:6} {self.subject}: {self.said}{remedy}"


def examine(settings: Settings) -> Iterator[Finding]:
    for subject, look in {
        "settings": _settings,
        "permissions": _permissions,
        "disk": _disk,
        "store": _store,
        "clock": _clock,
        "certificates": _certificates,
        "devices": _devices,
        "links": _links,
        "site": _site,
    }.items():
        try:
            yield from (Finding(verdict, subject, *words) for verdict, *words in look(settings))
        except (BadInput, OSError) as error:
            remedy = (
                _AS_ITS_USER
                if isinstance(error, PermissionError)
                else "Mend that, or restore a backup: noroshi restore"
            )
            yield Finding(FAILED, subject, str(error), remedy)


Found = Iterator[tuple[str, ...]]  # a verdict, what was seen and, unless it is ok, a remedy


def _settings(settings: Settings) -> Found:
    check_files(settings)
    yield OK, f"{settings.name} ({', '.join(settings.roles)})"


def _permissions(settings: Settings) -> Found:
    folder = settings.data_dir
    # A site that root has set up in the service's folder is the usual mistake.
    owner = folder.parent.stat().st_uid or folder.stat().st_uid
    mode = folder.stat().st_mode & 0o777
    if strays := [one for one in (folder, *folder.iterdir()) if one.lstat().st_uid != owner]:
        yield FAILED, f"another user owns {strays[0]}", f"chown -R {owner} {folder.parent}"
    if not os.access(folder, os.W_OK):
        yield FAILED, f"{folder} cannot be written", f"{_AS_ITS_USER} Is the disk read-only?"
    if mode & 0o077:
        yield FAILED, f"others can look into {folder} (mode {mode:o})", f"chmod 700 {folder}"
    else:
        yield OK, "only the site's user can read its keys"


def _disk(settings: Settings) -> Found:
    free, folder = shutil.disk_usage(settings.data_dir).free, settings.data_dir.resolve()
    verdict = FAILED if free < LOW_DISK_BYTES else WARN if free < 10 * LOW_DISK_BYTES else OK
    yield verdict, f"{free // 2**20} MB is free", "Make room, or lower retention_days."
    mounts = [line.split()[1:3] for line in Path("/proc/mounts").read_text().splitlines()]
    _, kind = max(
        ((len(at), kind) for at, kind in mounts if folder.is_relative_to(at)), default=(0, "")
    )
    if kind == "tmpfs" or kind.startswith(_SHARED_DISKS):
        yield (
            WARN,
            f"the data is on {kind}, where a store is not safe",
            "Put data_dir on a local disk.",
        )


def _store(settings: Settings) -> Found:
    if not isinstance(location := location_of(settings), Path):
        with open_store(settings):
            yield OK, "PostgreSQL answers"
    elif not (location / FILE).exists():
        yield OK, "it will be made at the first start"
    else:
        try:
            with contextlib.closing(sqlite3.connect(location / FILE)) as db:
                said = db.execute("PRAGMA quick_check(1)").fetchone()[0]
        except sqlite3.Error as error:
            said = str(error)
        yield (
            (OK, "it is sound")
            if said == "ok"
            else (FAILED, said, "Restore a backup: noroshi restore")
        )


def _clock(settings: Settings) -> Found:
    now, made = (
        datetime.now(UTC).replace(microsecond=0),
        Keyring(settings.data_dir).roots()[0].not_valid_before_utc,
    )
    if now < made:
        yield FAILED, f"it says {format_time(now)}, which is before the CA was made", _SET_CLOCK
    # With no mode set, adjtimex only reads.
    elif ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(256)) in (-1, _CLOCK_UNSET):
        yield WARN, f"it says {format_time(now)}, and nothing is keeping it right", _SET_CLOCK
    else:
        yield OK, f"{format_time(now)}, synchronised"


def _certificates(settings: Settings) -> Found:
    if missing := missing_credentials(settings):
        yield from ((FAILED, one, "See Enrolment, under Setting up.") for one in missing)
        return
    keyring, now = Keyring(settings.data_dir), datetime.now(UTC)
    with open_store(settings) as db:
        trust = notices.trust_in(notices.stored(db))
    held = {one: keyring.credential(one).certificate for one in purposes(linked_roles(settings))}
    again = "Get a token from the backend's operator, and run: noroshi enrol"
    for name, certificate in (held | {"root": keyring.roots()[0]}).items():
        said = f"the {name} certificate ends on {format_time(certificate.not_valid_after_utc)}"
        if trust and authority.serial_of(certificate) in trust.revoked:
            yield FAILED, f"the {name} certificate is revoked", again
        elif certificate.not_valid_after_utc < now:
            yield FAILED, said, again
        else:
            yield (
                WARN if authority.ends_soon(certificate, now, WARNING) else OK,
                said,
                advice("en", "certificate"),
            )


def _devices(settings: Settings) -> Found:
    for name, value in values_of(settings):
        if re.search(r"(port|reader|keypad|i2c)$", name) and str(value).startswith("/"):
            if not (path := Path(str(value))).exists():
                yield (
                    FAILED,
                    f"{name}: there is no {path}",
                    "Plug it in, and take its name from /dev/serial/by-id.",
                )
            elif os.access(path, os.R_OK | os.W_OK):
                yield OK, f"{name}: {path}"
            else:
                yield (
                    FAILED,
                    f"{name}: {path} may not be opened",
                    f"Add this user to the group {grp.getgrgid(path.stat().st_gid).gr_name}.",
                )
        elif name.endswith(
            ("command[0]", "player[0]", "apply[0]", "check[0]", "rollback[0]")
        ) and not shutil.which(str(value)):
            yield (
                FAILED,
                f"{name}: there is no program {value}",
                "Install it, or give its whole path.",
            )


def _links(settings: Settings) -> Found:
    keyring, own = Keyring(settings.data_dir), settings.answer_back
    tls = LinkTls(keyring, server=False, anonymous=not keyring.file("link").exists())

    async def greet(address: Endpoint) -> str:
        async with aiohttp.ClientSession() as session:
            answer = await ask(session, tls.context(), address, "roots", {}, PATIENCE_S)
        return str(answer.get("time", ""))

    for address in dict.fromkeys([*settings.link.backends, *(own.backends if own else ())]):
        try:
            theirs = asyncio.run(greet(address))
        except LineDown as error:
            yield (
                FAILED,
                str(error),
                "Check the line, the firewall, both clocks, and that the backend is running.",
            )
            continue
        if theirs and abs(gap := datetime.now(UTC) - parse_time(theirs)) > TOLERANCE / 5:
            yield (
                FAILED,
                f"this clock is {gap.total_seconds():+.0f} s from that of {address}",
                _SET_CLOCK,
            )
        else:
            yield OK, f"{address} answers, and is our backend"


def _site(settings: Settings) -> Found:
    if holder(settings.data_dir) is None:
        yield WARN, "it is not running", "Start it: systemctl start noroshi"
        for name, address in values_of(settings):
            if isinstance(address, Endpoint) and re.search(r"listen(\[\d+\])?$", name):
                family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
                try:
                    socket.create_server((address.host, address.port), family=family).close()
                except PermissionError:
                    continue  # the service may have a right that this shell lacks
                except OSError as error:
                    yield (
                        FAILED,
                        f"{name}: {error.strerror}",
                        "Choose another address, or stop what has it.",
                    )
        return
    try:
        status = Client.of(settings).get("/api/v1/status")
    except NoAnswer as error:
        yield FAILED, str(error), "If the settings have changed, run: noroshi reload"
        return
    idle = {
        name: one["last_error"] or one["state"]
        for name, one in status["parts"].items()
        if one["state"] != "running"
    }
    for name, detail in (trouble := idle | status["faults"]).items():
        yield FAILED, f"{name}: {detail}", advice("en", name)
    if not trouble:
        yield OK, "it is running, with no fault"

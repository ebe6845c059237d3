"""Looking after a site."""

import contextlib
import os
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from noroshi.appliance.commands.sites import Config
from noroshi.appliance.reading import SETTINGS_NAME, load_settings, settings_file
from noroshi.config.settings import Settings
from noroshi.protocols.errors import BadInput

Out = Annotated[Path, Option("-o", "--output", help="The file to write.")]


def doctor(config: Config) -> None:
    """Check devices, permissions, clock, certificates, disk and links. Exits 1 if any fails."""
    settings = load_settings(config)
    from noroshi.appliance.doctor import FAILED, examine

    verdicts = set()
    for finding in examine(settings):
        print(finding, flush=True)
        verdicts.add(finding.verdict)
    raise typer.Exit(int(FAILED in verdicts))


def reload(config: Config) -> None:
    """Check the settings and, only if they are good, have the running site start with them."""
    from noroshi.appliance.setting_up import runnable

    if not _start_afresh(settings := runnable(config)):
        raise BadInput(f"the settings are good, but {settings.name} is not running")


def _start_afresh(settings: Settings) -> bool:
    """Whether it was running."""
    from datetime import UTC, datetime

    from noroshi.appliance.client import Client
    from noroshi.appliance.lock import RELOAD, holder
    from noroshi.appliance.town import wait_for
    from noroshi.protocols.text import parse_time

    if (pid := holder(settings.data_dir)) is None:
        return False
    asked_at = datetime.now(UTC)
    os.kill(pid, RELOAD)

    def new_status() -> str | None:
        with contextlib.suppress(BadInput):
            status = Client.of(settings, timeout_s=2).get("/api/v1/status")
            return status["status"] if parse_time(status["started_at"]) > asked_at else None
        return None

    status = wait_for(
        new_status, f"{settings.name} to answer at {settings.web.address}; see its log", 30
    )
    print(
        f"{settings.name} has started afresh, and is {status}."
        + " See `noroshi doctor`." * (status != "ok")
    )
    return True


def backup(config: Config, output: Out) -> None:
    """Copy a site, running or not, to one file. It holds the keys, so keep it safe."""
    from noroshi.appliance.backups import back_up

    for path in back_up(settings_file(config), output):
        print(f"Not in the backup, since it is outside the site's folder: {path}")
    print(f"Wrote {output}. It holds the site's keys and any rosters.")


def restore(
    file: Annotated[Path, Argument(help="From `noroshi backup`.")],
    config: Annotated[Path, Argument(help="The site, running or not, or a new folder.")],
    database: Annotated[
        str | None, Option(help="For a backend: an empty PostgreSQL database.")
    ] = None,
) -> None:
    """Put a site back as it was at a backup. What it replaces is kept."""
    from noroshi.appliance.backups import REPLACED, finish_restoring, stage

    settings = stage(file, config if config.is_file() else config / SETTINGS_NAME, database)
    if not _start_afresh(settings):
        finish_restoring(settings.data_dir)
    print(f"Restored {settings.name}. What was there is in {settings.data_dir / REPLACED}.")


def support(config: Config, output: Out) -> None:
    """Write what a supplier needs to see, with no secret and no personal data."""
    from noroshi.appliance.support import bundle

    output.write_bytes(bundle(load_settings(config)))
    print(f"Wrote {output}. It is text: read it before you send it.")

"""Commands about the automatic inputs."""

import sys
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pydantic import ValidationError
from typer import Argument, Option

from noroshi.appliance.commands.sites import Config
from noroshi.appliance.reading import load_settings, read_file
from noroshi.protocols.edxl.descriptors import problems_of
from noroshi.protocols.errors import BadInput
from noroshi.protocols.municipality import municipality_code
from noroshi.protocols.safexml import MAX_BYTES

if TYPE_CHECKING:
    from noroshi.protocols.inputs.bulletin import Place, Reading
    from noroshi.protocols.inputs.detect import Options

Codes = list[str] | None


class Form(StrEnum):
    JSON = "json"
    EDXL = "edxl"
    SPF = "spf"
    CAP = "cap"


class Version(StrEnum):
    OLD = "1.5"
    LEVELS = "2.0"
    CURRENT = "2.1"


def convert(
    file: Annotated[Path, Argument(help="JMA XML, EDXL, SOAP, SPF, CAP, mail, J-Alert or QZSS.")],
    municipality: Annotated[str, Option(help="The code of the town to read it for.")],
    to: Annotated[Form, Option(help="The format to print.")] = Form.JSON,
    seismic_region: Annotated[Codes, Option(help="JMA's code; repeatable.")] = None,
    tsunami_region: Annotated[Codes, Option(help="JMA's code; repeatable.")] = None,
    weather_area: Annotated[Codes, Option(help="JMA's code; repeatable.")] = None,
    river_section: Annotated[Codes, Option(help="JMA's code; repeatable.")] = None,
    nankai_trough: Annotated[bool, Option("--nankai-trough", help="It concerns the town.")] = False,
    position: Annotated[str | None, Option(help="LATITUDE,LONGITUDE, for shapes.")] = None,
    drill_flag: Annotated[
        int | None, Option(min=0, max=1, help="J-Alert's TrainingFlg in a drill.")
    ] = None,
    lalert_version: Annotated[
        Version, Option(help="Whose terms to write orders in.")
    ] = Version.CURRENT,
) -> None:
    """Print each alert in a file that concerns a town, however old, with no threshold."""
    from noroshi.actors.inputs.drafting import place_of
    from noroshi.appliance import converting
    from noroshi.config.inputs import Inputs
    from noroshi.protocols.inputs.detect import Options

    regions = {
        "seismic": seismic_region or [],
        "tsunami": tsunami_region or [],
        "weather": weather_area or [],
        "rivers": river_section or [],
        "nankai_trough": nankai_trough,
        "position": position.replace("，", ",").split(",") if position else None,
    }
    try:
        place = place_of(
            municipality_code(municipality), Inputs.model_validate({"regions": regions})
        )
    except ValidationError as error:
        raise BadInput("; ".join(problems_of(error))) from None
    options = Options(None if drill_flag is None else str(drill_flag), lalert_version)
    reading = _read(file, place, options)
    for bulletin in reading.alerts:
        sys.stdout.buffer.write(converting.convert(bulletin, place, to) + b"\n")
    if not reading.alerts:
        print(f"noroshi: {file}: no alert: {reading.reason}", file=sys.stderr)


def _read(file: Path, place: "Place", options: "Options") -> "Reading":
    from noroshi.protocols.inputs.detect import read_any

    data = read_file(file, MAX_BYTES)
    try:
        return read_any(data, place, datetime.now(UTC), options)
    except BadInput as error:
        raise BadInput(f"{file}: {error}") from None


def dry_run(
    config: Config,
    files: Annotated[list[Path], Argument(help="Recorded files, in the order that they came.")],
    source: Annotated[str, Option(help="The input that they are to have come by.")] = "folder",
) -> None:
    """Show what a site's rules would do with recorded files, each at its own time."""
    from noroshi.actors.inputs.drafting import draft_of, options_of, place_of
    from noroshi.actors.inputs.triage import IGNORE, Matter, triage_for

    settings = load_settings(config)
    triage = triage_for(settings)
    role = settings.town_hall or settings.receiver
    if role is None:
        raise BadInput(f"{settings.name} is not a town hall or a receiver")
    place, matters = place_of(role.municipality, triage.settings), dict[str, Matter]()
    now = datetime.fromtimestamp(0, UTC)
    for file in files:
        try:
            reading = _read(file, place, options_of(triage.settings))
        except BadInput as error:
            print(f"{error}: UNREADABLE")
            continue
        if not reading.bulletins:
            print(f"{file}: ignore ({reading.reason})")
        for bulletin in reading.bulletins:
            # Files of one night share a clock. One from another day starts a story of its own.
            if abs((bulletin.issued_at - now).days) > 1 and bulletin.issued_at < now:
                matters.clear()
                now = bulletin.issued_at
            now = max(now, bulletin.issued_at)
            for decision in triage.decide(matters, source, bulletin, now):
                what = decision.bulletin
                verb = decision.action if decision.action == IGNORE else decision.action.upper()
                print(f"{file}: {verb} {what.status} {what.action} ({decision.reason})")
                if decision.action != IGNORE:
                    draft = draft_of(what, place, triage.settings, decision.template)
                    for line in (draft["title"], *"\n".join(draft["text"].values()).splitlines()):
                        print(f"    {line}")


def inbox(
    config: Config,
    state: Annotated[str | None, Option(help="Only these, such as held or unreadable.")] = None,
    approve: Annotated[int | None, Option(min=1, help="Send this held alert.")] = None,
    reject: Annotated[int | None, Option(min=1, help="Drop this held alert.")] = None,
    original: Annotated[int | None, Option(min=1, help="Print what came, byte for byte.")] = None,
) -> None:
    """List what the inputs have brought and what became of it, or approve what is held."""
    from urllib.parse import urlencode

    from noroshi.appliance.client import Client

    settings = load_settings(config)
    if not settings.inputs:
        raise BadInput(f"{settings.name} has no inputs")
    if sum(one is not None for one in (state, approve, reject, original)) > 1:
        raise BadInput("give only one of --state, --approve, --reject and --original")
    client = Client.of(settings)
    if approve or reject:
        client.post(f"/api/v1/inbox/{approve or reject}/{'approve' if approve else 'reject'}", {})
        print(
            f"#{approve} is approved, and is being sent." if approve else f"#{reject} is rejected."
        )
    elif original:
        sys.stdout.buffer.write(client.fetch(f"/api/v1/inbox/{original}/raw"))
    else:
        for one in client.get("/api/v1/inbox?" + urlencode({"state": state} if state else {}))[
            "inbox"
        ]:
            words = (
                one["state"],
                one["source"],
                one["status"],
                one["title"],
                f"({one['reason']})",
                one["alert"],
            )
            print(f"#{one['seq']}", one["received_at"][:19], *filter(None, words))
            if one["state"] == "held":
                print(
                    *(f"    {line}" for text in one["text"].values() for line in text.splitlines()),
                    sep="\n",
                )

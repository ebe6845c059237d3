"""For the backend's operator and for master control."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import quote

from typer import Option

from noroshi.appliance.commands.recordings import Fec
from noroshi.appliance.commands.sites import Config
from noroshi.appliance.reading import load_settings
from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import stamp

if TYPE_CHECKING:
    from noroshi.actors.store.audit import Search
    from noroshi.actors.store.database import Db, Row

ROWS_A_TURN = 2000
MAX_SIMULATED_S = 3600

Text = str | None


def stop(
    config: Config,
    alert: Annotated[Text, Option(help="One alert, by its ID.")] = None,
    town: Annotated[Text, Option(help="One municipality, by its code.")] = None,
    everything: Annotated[bool, Option("--all", help="Every alert.")] = False,
    release: Annotated[bool, Option("--release", help="Take the stop off again.")] = False,
    reason: Annotated[str, Option(help="For the log, here and upstream.")] = "",
) -> None:
    """On a station: take alerts off the air. With no option, list what is stopped."""
    from noroshi.appliance.client import Client

    settings = load_settings(config)
    if not settings.station:
        raise BadInput(f"{settings.name} is not a station")
    client = Client.of(settings)
    if alert is None and town is None and not (everything or release or reason):
        stops = client.get("/api/v1/stops")["stops"]
    else:
        body = {"alert": alert, "town": town, "everything": everything, "reason": reason}
        stops = client.post("/api/v1/stops/release" if release else "/api/v1/stops", body)["stops"]
    print(f"Stopped: {', '.join(stops) or 'nothing'}")


def revoke(
    config: Config,
    document: Annotated[str, Option(help="The document's ID.")],
    reason: Annotated[str, Option(help="Goes on air with it.")],
) -> None:
    """On the backend: withdraw any town's document, at every station and receiver."""
    from noroshi.appliance.client import Client

    settings = load_settings(config)
    if not settings.backend:
        raise BadInput(f"{settings.name} is not a backend")
    path = f"/api/v1/documents/{quote(document, safe='')}/revoke"
    print(f"id: {Client.of(settings).post(path, {'reason': reason})['id']}")


def log(
    config: Config,
    alert: Annotated[Text, Option(help="Only this alert's trail.")] = None,
    town: Annotated[Text, Option(help="Only this town hall's, by its name.")] = None,
    site: Annotated[Text, Option(help="Only what this site did or reported.")] = None,
    event: Annotated[Text, Option(help="Only this event, such as on-air.")] = None,
    text: Annotated[Text, Option(help="Only entries whose detail has this.")] = None,
    since: Annotated[Text, Option(help="From this time, such as 2026-05-01.")] = None,
    until: Annotated[Text, Option(help="Before this time.")] = None,
    csv: Annotated[Path | None, Option(help="Write a file for Excel.")] = None,
    verify: Annotated[bool, Option("--verify", help="Check the whole hash chain.")] = False,
) -> None:
    """Search, export or verify a site's audit log, whether or not the site is running."""
    from noroshi.actors.store import audit
    from noroshi.appliance.setting_up import connect
    from noroshi.protocols.spreadsheet import csv_bytes

    wanted = audit.Search.of(
        alert=alert, town=town, site=site, event=event, text=text, since=since, until=until
    )
    if verify and (wanted != audit.Search() or csv):
        raise BadInput("--verify checks the whole log, and takes no other option")
    with connect(load_settings(config)) as db:
        if verify:
            _verify(db)
        elif csv:
            with csv.open("wb") as file:
                file.write(csv_bytes([], audit.HEADINGS))
                for rows in _pages(db, wanted):
                    file.write(csv_bytes(map(audit.as_cells, rows)))
        else:
            for rows in _pages(db, wanted):
                for row in rows:
                    texts = (
                        row.event,
                        row.alert,
                        row.town,
                        row.site and f"at {row.site}",
                        row.detail,
                    )
                    shown = (one if one.isprintable() else repr(one) for one in texts if one)
                    print(stamp(row.at), *shown, sep="  ")


def _pages(db: "Db", wanted: "Search", after: int = 0) -> Iterator[Sequence["Row"]]:
    """In short turns, so that a long export holds up no alert."""
    from noroshi.actors.store import audit

    while True:
        with db.begin():
            rows = audit.search(db, wanted, after, ROWS_A_TURN)
        if not rows:
            return
        yield rows
        after = rows[-1].seq


def _verify(db: "Db") -> None:
    from noroshi.actors.store import audit

    with db.begin():
        first = link = audit.anchor(db)
    for rows in _pages(db, audit.Search(), first[0]):
        link = audit.follow_chain(link, rows)
    print(f"The chain holds through {link[0] - first[0]} entries.")
    print(f"Keep this elsewhere, to show later that none is gone: {link[0]} {link[1]}")


def plan(
    bit_rate: Annotated[
        int, Option(min=50_000, max=5_000_000, help="The channel's, in bit/s.")
    ] = 200_000,
    speech_s: Annotated[float, Option(min=0, max=600, help="Speech in each message.")] = 30,
    fec: Annotated[Fec, Option(help="The erasure code.")] = Fec.LDPC,
    repair_percent: Annotated[int, Option(min=1, max=200, help="With LDPC.")] = 30,
    repeat_s: Annotated[float, Option(min=0.5, max=3600, help="The rest between repeats.")] = 20,
    max_wait_s: Annotated[float, Option(min=1, max=3600, help="The longest wait agreed.")] = 60,
    towns: Annotated[
        int | None, Option(min=1, max=2000, help="By default, the most that fit.")
    ] = None,
) -> None:
    """The worst wait, and the most towns that can share a channel, if all send at once."""
    from noroshi.protocols.flute.sender import Coding
    from noroshi.protocols.ipdc import planning
    from noroshi.protocols.ipdc.profile import Profile

    if math.isnan(speech_s + repeat_s + max_wait_s):
        raise BadInput("a time must be a number")
    profile = Profile(bit_rate=bit_rate, coding=Coding(fec=fec, repair_percent=repair_percent))
    message = planning.sample(profile, speech_s)
    within_wait, within_repeat = planning.most_towns(profile, message, max_wait_s, repeat_s)
    print(f"Most towns with no wait over {max_wait_s:g} s, repair included: {within_wait}")
    print(
        f"Most towns whose messages each rest only {repeat_s:g} s between repeats: {within_repeat}"
    )
    towns = towns or max(1, within_wait)
    estimated = planning.estimate(profile, message, towns, repeat_s)
    simulated = None
    if estimated.cycle_s * bit_rate <= MAX_SIMULATED_S * 200_000:
        simulated = planning.simulate(profile, message, towns, repeat_s)
    print(f"\n{f'If {towns} send at once, the last waits:':44} {'formula':>9} {'scheduler':>10}")
    for name, meaning in {
        "clean_s": "with nothing lost",
        "repaired_s": "if it needs its repair packets (worst wait)",
        "cycle_s": "from one repeat to the next",
    }.items():
        checked = f"{getattr(simulated, name):.1f} s" if simulated else "too long"
        print(f"{meaning:44} {getattr(estimated, name):7.1f} s {checked:>10}")

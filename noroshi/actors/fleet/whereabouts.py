"""Where each household is, from its answer, the beacons that saw it and the shelters' rosters."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import sqlalchemy as sa
import trio

from noroshi.actors.common import Common
from noroshi.actors.fleet import survey
from noroshi.actors.store import roster
from noroshi.actors.store.database import Db, Row
from noroshi.actors.store.tables import fleet
from noroshi.protocols.edxl.message import Status
from noroshi.protocols.edxl.names import ANSWERS
from noroshi.protocols.roster import Record, Standing, steps

_EVER = datetime.fromtimestamp(0, UTC)


@dataclass(frozen=True)
class Household:
    id: str
    name: str
    size: int
    needs: str
    state: str  # sheltered, left, or one of the answers
    place: str  # its shelter, or where it was last seen
    at: datetime
    trail: Sequence[Record]
    drill: bool = False  # its state is only its answer in a drill


@dataclass(frozen=True)
class Whereabouts:
    households: list[Household]
    sites: dict[str, Row]  # those that are named, from the list of receivers

    def label(self, name: str) -> str:
        return (self.sites[name].label if name in self.sites else "") or name

    def occupancy(self) -> list[tuple[str, int, int, int, datetime]]:
        """Each shelter, its households, its people, those with needs, and its latest record."""
        latest: dict[str, datetime] = {}
        for record in (one for each in self.households for one in each.trail if one.kind != "seen"):
            latest[record.site] = max(record.at, latest.get(record.site, record.at))
        counts: list[Counter[str]] = [Counter(), Counter(), Counter()]
        for one in self.households:
            for counter, number in zip(counts, (1, one.size, bool(one.needs)), strict=True):
                counter[one.place] += number * (one.state == "sheltered")
        return [
            (site, counts[0][site], counts[1][site], counts[2][site], at)
            for site, at in sorted(latest.items())
        ]


async def whereabouts(common: Common, site: str | None = None) -> Whereabouts:
    """Of one shelter, or else of the whole town."""
    rows = await common.store.read(roster.rows, site)
    answers = {} if site else await common.store.read(survey.latest_answers, _EVER)
    households = await trio.to_thread.run_sync(_households, rows, answers)
    named = {one.site for each in households for one in each.trail}
    return Whereabouts(households, await common.store.read(places, named))


def places(db: Db, names: set[str]) -> dict[str, Row]:
    query = sa.select(*fleet.c["name", "label", "latitude", "longitude"]).where(
        fleet.c.name.in_(names)
    )
    return {row.name: row for row in db.execute(query)}


def _households(rows: Sequence[Row], answers: dict[str, Row]) -> list[Household]:
    standings = roster.standings(rows)
    found = (_one(name, standings.get(name), answers.get(name)) for name in {*standings, *answers})
    return sorted(found, key=lambda one: (one.state != "help", -one.at.timestamp(), one.id))


def _one(identifier: str, standing: Standing | None, answer: Row | None) -> Household:
    trail = steps(standing.trail) if standing else []
    known = standing.known if standing else None
    facts = (
        (known and known.name) or (answer and answer.label) or identifier,
        known.size if known else 0,
        known.needs if known else "",
    )
    last = max((one for one in trail if one.kind != "seen"), key=lambda one: one.at, default=None)
    said = ANSWERS[answer.value % 3] if answer else "evacuating"
    # A call for help that is newer than a check-in outranks it. Other answers do not.
    if (
        standing
        and standing.shelter
        and not (answer and said == "help" and answer.at > standing.known.at)
    ):
        return Household(
            identifier, *facts, "sheltered", standing.shelter, standing.known.at, trail
        )
    if last and not (answer and answer.at > last.at):
        return Household(
            identifier, *facts, "left", standing.known.site if standing else "", last.at, trail
        )
    seen = trail[-1] if trail and trail[-1].kind == "seen" else None
    at = max(one.at for one in (answer, seen) if one)
    drill = bool(answer and answer.status != Status.ACTUAL)
    return Household(identifier, *facts, said, seen.site if seen else "", at, trail, drill)

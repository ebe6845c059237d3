"""A town's situation in one matter, and whether a bulletin changes it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from noroshi.protocols.inputs.bulletin import Hazard

# A bulletin's revision, then its time of issue.
Order = tuple[int, float]


@dataclass(frozen=True)
class Known:
    hazard: Hazard
    order: Order


def apply(
    before: Mapping[str, Known], hazards: Iterable[Hazard], order: Order
) -> tuple[dict[str, Known], int]:
    """The new situation, and the highest rank that any change starts or ends at; 0 for none.

    Age is judged for each hazard, since telegrams about different ones overtake each other.
    """
    after, change = dict(before), 0

    def rank(key: str) -> int:
        return after[key].hazard.rank if key in after else 0

    for said in hazards:
        if any(after[key].order > order for key in (said.key, *said.stands_for) if key in after):
            continue
        most, old = max(said.rank, said.up_to), rank(said.key)
        for key in said.stands_for if said.binds else ():
            if rank(key) > most:
                change = max(change, rank(key))
                after[key] = Known(Hazard(key, 0), order)
        if said.rank and any(rank(key) >= said.rank for key in said.stands_for):
            change = max(change, old)
            after.pop(said.key, None)
            continue
        if (
            said.key in after
            and said.rank <= old <= most
            and said.mark == after[said.key].hazard.mark
        ):
            # The finer wording stays if this statement only allows for the rank.
            after[said.key] = Known(said if said.rank == old else after[said.key].hazard, order)
            continue
        after[said.key] = Known(replace(said, up_to=0), order)
        coarse = [
            key
            for key, one in after.items()
            if said.key in one.hazard.stands_for and 0 < rank(key) <= said.rank
        ]
        if said.rank not in map(rank, coarse):
            change = max(change, old, said.rank)
        for key in coarse:
            del after[key]
    return after, change


def in_force(situation: Mapping[str, Known]) -> list[Hazard]:
    hazards = (known.hazard for known in situation.values() if known.hazard.rank)
    return sorted(hazards, key=lambda one: (-one.rank, -(one.level or 0)))

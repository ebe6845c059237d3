"""The settings that all of a backend's processes share. The one that started last sets them."""

import functools
from collections.abc import Iterator
from datetime import datetime, timedelta

from cronsim import CronSim

from noroshi.actors.store import audit
from noroshi.actors.store.database import Db, get_fact, set_fact
from noroshi.config.backend import Backend, Period, Policy
from noroshi.protocols.edxl.message import Message
from noroshi.protocols.edxl.priority import DEFAULT_PRIORITIES, PriorityRule, priority_of
from noroshi.protocols.text import JST
from noroshi.protocols.trust.identity import BACKEND


def set_policy(db: Db, settings: Backend, site: str, now: datetime) -> None:
    text = settings.model_dump_json(include=set(Policy.model_fields), exclude_defaults=True)
    if get_fact(db, "policy") != text:
        set_fact(db, "policy", text)
        audit.append(db, now, BACKEND, "settings-changed", site=site, detail=text)


def get_policy(db: Db) -> Policy:
    return _parsed(get_fact(db, "policy", "{}"))


@functools.lru_cache(maxsize=1)
def _parsed(text: str) -> Policy:
    return Policy.model_validate_json(text)


def priority(policy: Policy, message: Message) -> int:
    own = (PriorityRule(**dict(rule)) for rule in policy.priorities)
    return priority_of(message, (*own, *DEFAULT_PRIORITIES))


def occurrences(
    period: Period, since: datetime, until: datetime
) -> Iterator[tuple[datetime, datetime]]:
    """The starts and ends of a period, for each time that it touches `since` to `until`."""
    length = timedelta(minutes=period.minutes)
    starts = (
        CronSim(period.cron, (since - length).astimezone(JST)) if period.cron else [period.start]
    )
    for start in filter(None, starts):
        if start > until:
            return
        if start + length > since:
            yield start, start + length

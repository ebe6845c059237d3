"""What the screen has shown of late, with each alert's pictures, files and speech."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from noroshi.actors.store import files
from noroshi.actors.store.database import Db, Row
from noroshi.actors.store.listing import SCREEN
from noroshi.actors.store.tables import cues, messages
from noroshi.protocols.languages import JAPANESE
from noroshi.protocols.trust.identity import RECEIVER

KEPT = timedelta(days=7)
MAX_PAST = 30
# No GIF, which may flash, and no SVG, which may run.
PICTURES = ("image/png", "image/jpeg", "image/webp")


@dataclass(frozen=True)
class Enclosures:
    pictures: list[Row]
    speech: dict[str, Row]  # by language
    others: list[Row]

    @property
    def all(self) -> list[Row]:
        return [*self.pictures, *self.speech.values(), *self.others]


def enclosures(db: Db, rows: Sequence[Row]) -> dict[int, Enclosures]:
    """By message."""
    words = [row.memo.get("words", "") for row in rows]
    found = files.of_many(db, RECEIVER, [row.seq for row in rows], words)
    enclosed = {}
    for row, its_words in zip(rows, words, strict=True):
        own = [one for one in found if one.seq == row.seq]
        named = (files.by_id(db, one, "image/", row.status) for one in row.memo.get("media", ()))
        own += [first for first, *_ in filter(None, named) if first.seq != row.seq]
        sounds = [one for one in found if one.speech_for == its_words] + own[::-1]
        speech = {
            one.language or JAPANESE: one for one in sounds if one.mime_type.startswith("audio/")
        }
        pictures = [one for one in own if one.mime_type in PICTURES]
        others = [one for one in own if one not in (*pictures, *speech.values())]
        enclosed[row.seq] = Enclosures(pictures, speech, others)
    return enclosed


def past(db: Db, now: datetime) -> Sequence[Row]:
    """Newest first."""
    shown = cues.c.output == SCREEN, cues.c.ends_at > now - KEPT, cues.c.started_at.is_not(None)
    query = messages.select().add_columns(cues.c.memo).join(cues).where(*shown)
    return db.execute(query.order_by(messages.c.seq.desc()).limit(MAX_PAST)).all()

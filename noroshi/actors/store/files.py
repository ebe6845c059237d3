"""A message's files, kept apart so that playing one does not mean parsing the message again."""

from collections.abc import Iterable, Sequence

import sqlalchemy as sa

from noroshi.actors.store.database import Db, Row
from noroshi.actors.store.ledger import Ended
from noroshi.actors.store.tables import files, messages
from noroshi.protocols.edxl.message import Media, Status
from noroshi.protocols.languages import JAPANESE

_LISTED = sa.select(*files.c["seq", "number", "mime_type", "language"]).select_from(
    files.join(messages)
)


def keep(db: Db, seq: int, media: Iterable[Media], *, by_id: bool) -> None:
    """With `by_id`, later messages can name them."""
    for number, one in enumerate(media):
        if one.data is not None:
            values = {
                "seq": seq,
                "number": number,
                "mime_type": one.mime_type.lower(),
                "language": one.language,
                "media_id": one.media_id.upper() if by_id and one.media_id else None,
                "data": one.data,
            }
            db.execute(files.insert(), values)


def of_message(db: Db, seq: int, kind: str) -> Sequence[Row]:
    """Without their data. `kind` is the start of a MIME type."""
    these = files.c.seq == seq, files.c.mime_type.startswith(kind)
    return db.execute(_LISTED.where(*these).order_by(files.c.number)).all()


def speech(db: Db, role: str, words: str) -> dict[str, Row]:
    """The speech that has come for some words, by language."""
    return {row.language or JAPANESE: row for row in of_many(db, role, [], [words])}


def of_many(db: Db, role: str, seqs: Sequence[int], words: Sequence[str]) -> Sequence[Row]:
    """The messages' own files, and the speech for their words."""
    spoken = sa.select(messages.c.seq).where(messages.c.speech_for.in_(words))
    query = _LISTED.add_columns(*messages.c["role", "speech_for"])
    query = query.where(files.c.seq.in_([*seqs, *db.scalars(spoken)]))
    rows = db.execute(query.order_by(files.c.seq, files.c.number))
    return [row for row in rows if row.role == role]


def by_id(db: Db, media_id: str, kind: str, status: str) -> Sequence[Row]:
    """The files last stored under an ID. A drill's never stand in for a real alert's."""
    query = _LISTED.where(
        files.c.media_id == media_id.upper(),
        files.c.mime_type.startswith(kind),
        messages.c.status.in_((Status.ACTUAL, status)),
        sa.or_(messages.c.ended.is_(None), messages.c.ended == Ended.UPDATED),
    )
    rows = db.execute(query.order_by(messages.c.sent_at.desc(), files.c.number)).all()
    return [row for row in rows if row.seq == rows[0].seq]


def data(db: Db, seq: int, number: int) -> bytes:
    this = files.c.seq == seq, files.c.number == number
    return bytes(db.execute(sa.select(files.c.data).where(*this)).scalar_one())

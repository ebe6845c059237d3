"""The tables as they are today. A change here needs a migration; a test holds the two together."""

from datetime import UTC, datetime, timedelta

import sqlalchemy as sa

_EPOCH = datetime.fromtimestamp(0, UTC)


class Time(sa.TypeDecorator[datetime]):
    """Milliseconds since 1970, because SQLite's own type drops the time zone."""

    impl = sa.BigInteger
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> int | None:
        return None if value is None else (value - _EPOCH) // timedelta(milliseconds=1)

    def process_result_value(self, value: int | None, dialect: sa.Dialect) -> datetime | None:
        return None if value is None else _EPOCH + timedelta(milliseconds=int(value))


metadata = sa.MetaData()

# Small facts by name.
facts = sa.Table(
    "facts",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("value", sa.JSON, nullable=False),
)

# Each verified message, once for each of the site's roles that has handled it.
messages = sa.Table(
    "messages",
    metadata,
    sa.Column("seq", sa.Integer, primary_key=True),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("id", sa.Text, nullable=False),
    sa.Column("digest", sa.Text, nullable=False),
    sa.Column("signer", sa.Text, nullable=False),
    sa.Column("serial", sa.Text, nullable=False),  # of the signer's certificate
    sa.Column("origin", sa.Text, nullable=False),  # at the backend, the site that it came from
    sa.Column("document", sa.Text, nullable=False),
    sa.Column("revision", sa.Integer, nullable=False),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("category", sa.Text, nullable=False),
    sa.Column("level", sa.Integer),
    sa.Column("areas", sa.JSON, nullable=False),
    sa.Column("reach", sa.JSON, nullable=False),  # its areas, and those of what it changes
    sa.Column("event", sa.Text),
    sa.Column("merged_into", sa.Integer),  # the wide-area broadcast that airs in its place
    sa.Column("publisher", sa.Text, nullable=False),
    sa.Column("title", sa.Text, nullable=False),
    sa.Column("text", sa.JSON, nullable=False),
    sa.Column("sent_at", Time, nullable=False),
    sa.Column("received_at", Time, nullable=False),
    sa.Column("air_at", Time),
    sa.Column("expires_at", Time, nullable=False),
    # The later of its own expiry and that of what it changes: until then it must still travel.
    sa.Column("needed_until", Time, nullable=False),
    sa.Column("priority", sa.Integer, nullable=False),
    sa.Column("state", sa.Text, nullable=False),
    sa.Column("state_at", Time, nullable=False),
    sa.Column("note", sa.Text),
    sa.Column("ended", sa.Text),
    sa.Column("lifted", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Column("speech_for", sa.Text),  # the words that it speaks, if it is only speech
    sa.Column("return_id", sa.Text),
    sa.Index("messages_by_return", "return_id"),
    sa.Index("messages_by_speech", "speech_for"),
    sa.Index("messages_by_id", "role", "id", unique=True),
    sa.Index("messages_by_document", "role", "document"),
    sa.Index("messages_by_state", "role", "state", "priority", "seq"),
    sa.Index("messages_by_need", "role", "needed_until"),
    sa.Index("messages_by_origin", "origin", "received_at"),
    sa.Index("messages_by_event", "event"),
    sa.Index("messages_by_merger", "merged_into"),
    sa.Index("messages_by_date", "sent_at"),
    sqlite_autoincrement=True,
)


def _message_key() -> sa.Column[int]:
    return sa.Column("seq", sa.ForeignKey("messages.seq", ondelete="CASCADE"), primary_key=True)


# The signed bytes, apart, so that a change of state does not rewrite them.
originals = sa.Table(
    "originals", metadata, _message_key(), sa.Column("signed", sa.LargeBinary, nullable=False)
)

audit = sa.Table(
    "audit",
    metadata,
    sa.Column("seq", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("at", Time, nullable=False),
    *(
        sa.Column(name, sa.Text, nullable=False)
        for name in ("role", "event", "alert", "town", "site", "detail", "hash")
    ),
    sa.Index("audit_by_alert", "alert"),
    sa.Index("audit_by_town", "town", "seq"),
)
# One row: the last entry that retention has removed.
audit_anchor = sa.Table(
    "audit_anchor",
    metadata,
    sa.Column("seq", sa.BigInteger, nullable=False),
    sa.Column("hash", sa.Text, nullable=False),
)

# Town hall.
spare_ids = sa.Table(
    "spare_ids",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("return_id", sa.Text, nullable=False),
)
requests = sa.Table(
    "requests",
    metadata,
    _message_key(),
    sa.Column("key", sa.Text, nullable=False),
    sa.Column("digest", sa.Text, nullable=False),
    sa.Index("requests_by_key", "key", unique=True),
)

# Inputs: what has come in, and what is remembered of each running matter.
arrivals = sa.Table(
    "arrivals",
    metadata,
    sa.Column("seq", sa.Integer, primary_key=True),
    sa.Column("received_at", Time, nullable=False),
    *(
        sa.Column(name, sa.Text, nullable=False)
        for name in ("source", "identity", "state", "reason")
    ),
    *(
        sa.Column(name, sa.Text)
        for name in ("series", "action", "status", "title", "alert", "document")
    ),
    sa.Column("text", sa.JSON),
    sa.Column("expires_at", Time),
    sa.Column("draft", sa.JSON),
    sa.Column("raw", sa.LargeBinary),
    sa.Index("arrivals_by_identity", "identity"),
    sa.Index("arrivals_by_state", "state", "series"),
    sa.Index("arrivals_by_time", "received_at"),
    sqlite_autoincrement=True,
)
matters = sa.Table(
    "matters",
    metadata,
    sa.Column("series", sa.Text, primary_key=True),
    sa.Column("state", sa.JSON, nullable=False),
    sa.Column("forget_at", Time, nullable=False),
    sa.Index("matters_by_end", "forget_at"),
)

# Backend.
invitations = sa.Table(
    "invitations",
    metadata,
    sa.Column("token_hash", sa.Text, primary_key=True),
    sa.Column("site", sa.Text, nullable=False),
    sa.Column("roles", sa.JSON, nullable=False),
    sa.Column("municipalities", sa.JSON, nullable=False),
    sa.Column("expires_at", Time, nullable=False),
    sa.Column("issued", sa.JSON(none_as_null=True)),
)
certificates = sa.Table(
    "certificates",
    metadata,
    sa.Column("seq", sa.Integer, primary_key=True),
    sa.Column("serial", sa.Text, nullable=False),
    sa.Column("site", sa.Text, nullable=False),
    sa.Column("purpose", sa.Text, nullable=False),
    sa.Column("pem", sa.Text, nullable=False),
    sa.Index("certificates_by_site", "site"),
)
leases = sa.Table(
    "leases",
    metadata,
    sa.Column("prefix", sa.Text, primary_key=True),
    sa.Column("site", sa.Text, nullable=False),
    sa.Column("first", sa.Integer, nullable=False),
    sa.Column("size", sa.Integer, nullable=False),
)
stations = sa.Table(
    "stations",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("municipalities", sa.JSON, nullable=False),
    sa.Column("basis", sa.Text),  # a digest of what its queue was filled from
    sa.Column("state", sa.Text),
    sa.Column("state_since", Time),
    sa.Column("seen_at", Time),
    sa.Column("backlog_s", sa.Float),
)
deliveries = sa.Table(
    "deliveries",
    metadata,
    _message_key(),
    sa.Column("taker", sa.Text, primary_key=True),  # a station or a neighbour
    sa.Column("waiting", sa.Boolean, nullable=False),
    sa.Index("deliveries_by_taker", "taker", "waiting"),
)

# What each of a receiver's outputs, or a town hall's outlets, is to do about a message.
cues = sa.Table(
    "cues",
    metadata,
    _message_key(),
    sa.Column("output", sa.Text, primary_key=True),
    sa.Column("starts_at", Time, nullable=False),
    sa.Column("ends_at", Time, nullable=False),
    sa.Column("detail", sa.JSON, nullable=False),
    sa.Column("started_at", Time),
    sa.Column("starts", sa.Integer, nullable=False, server_default="0"),
    sa.Column("memo", sa.JSON, nullable=False, server_default="{}"),  # the output's own
    sa.Index("cues_by_end", "output", "ends_at"),
)

# At a receiver, each message's files. At a town hall, the recordings that are to follow one.
files = sa.Table(
    "files",
    metadata,
    _message_key(),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("mime_type", sa.Text, nullable=False),
    sa.Column("language", sa.Text, nullable=False),
    sa.Column("media_id", sa.Text),  # if it is stored for later messages to name
    sa.Column("data", sa.LargeBinary, nullable=False),
    sa.Index("files_by_id", "media_id"),
)

# People, and what lets a request in.
users = sa.Table(
    "users",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("password", sa.Text, nullable=False),  # argon2's hash
    sa.Column("totp", sa.Text),
    sa.Column("totp_step", sa.BigInteger),  # the last that was used
)
passes = sa.Table(
    "passes",
    metadata,
    sa.Column("digest", sa.Text, primary_key=True),  # of the secret
    sa.Column("kind", sa.Text, nullable=False),  # session, token or link
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("expires_at", Time),
)

# What the console has previewed.
proposals = sa.Table(
    "proposals",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("author", sa.Text, nullable=False),
    sa.Column("made_at", Time, nullable=False),
    sa.Column("state", sa.Text, nullable=False),
    sa.Column("title", sa.Text, nullable=False),
    sa.Column("form", sa.JSON, nullable=False),
    sa.Column("xml", sa.LargeBinary, nullable=False),
    sa.Column("alert", sa.Text),
)

# A receiver's answer-backs that wait to leave.
outgoing = sa.Table(
    "outgoing",
    metadata,
    sa.Column("counter", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("form", sa.LargeBinary, nullable=False),
    sa.Column("rank", sa.Integer, nullable=False),
    sa.Column("made_at", Time, nullable=False),
    sa.Column("due_at", Time, nullable=False),
    sa.Column("packed", sa.Boolean, nullable=False),
    sa.Column("radioed", sa.Boolean, nullable=False),
)
# What waits at the backend for a town hall.
mailbox = sa.Table(
    "mailbox",
    metadata,
    # A country's receivers would use up PostgreSQL's 32 bits in weeks. SQLite's has 64.
    sa.Column("seq", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
    sa.Column("town", sa.Text, nullable=False),
    sa.Column("sender", sa.Text, nullable=False),
    sa.Column("data", sa.LargeBinary, nullable=False),
    sa.Column("at", Time, nullable=False),
    sa.Index("mailbox_by_town", "town", "seq"),
    sqlite_autoincrement=True,
)
# A town's receivers, and what was last heard from each.
fleet = sa.Table(
    "fleet",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("district", sa.Text, nullable=False),
    sa.Column("label", sa.Text, nullable=False),
    sa.Column("groups", sa.Text, nullable=False),  # each between spaces
    sa.Column("latitude", sa.Float),
    sa.Column("longitude", sa.Float),
    sa.Column("sigfox", sa.Text),
    sa.Column("supporters", sa.Text, nullable=False),
    sa.Column("added_at", Time, nullable=False),
    sa.Column("seen_at", Time),
    sa.Column("counter", sa.Integer, nullable=False, server_default="0"),
    sa.Column("status_counter", sa.Integer, nullable=False, server_default="0"),
    sa.Column("trouble", sa.Integer),
    sa.Column("signal", sa.Integer),
    sa.Column("percent", sa.Integer),
    sa.Column("hours", sa.Integer),
    sa.Column("alarm", sa.Text, nullable=False, server_default=""),
    sa.Column("told", sa.Boolean, nullable=False, server_default=sa.false()),  # staff, of the alarm
    sa.Column("seen_to", sa.Integer, nullable=False, server_default="0"),  # up to this counter
    sa.Column("notified", sa.Text),  # what its supporters were last told
    sa.Index("fleet_by_sigfox", "sigfox"),
    sa.Index("fleet_by_alarm", "alarm"),
)
replies = sa.Table(
    "replies",
    metadata,
    _message_key(),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("kind", sa.Integer, primary_key=True),
    sa.Column("value", sa.Integer, nullable=False),
    sa.Column("counter", sa.Integer, nullable=False),
    sa.Column("at", Time, nullable=False),
    sa.Index("replies_by_value", "kind", "value"),
)
# The roster.
records = sa.Table(
    "records",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("household", sa.Text, nullable=False),
    sa.Column("site", sa.Text, nullable=False),
    sa.Column("number", sa.BigInteger, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("at", Time, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("size", sa.Integer, nullable=False),
    sa.Column("needs", sa.Text, nullable=False),
    sa.Column("stored_at", Time, nullable=False),
    sa.Index("records_by_household", "household"),
)
# Sealed parcels on their way home. Their times are in seconds of the site's running time.
parcels = sa.Table(
    "parcels",
    metadata,
    sa.Column("id", sa.LargeBinary, primary_key=True),
    sa.Column("lock", sa.LargeBinary, nullable=False),
    sa.Column("town", sa.Text, nullable=False),
    sa.Column("sender", sa.Text, nullable=False),
    sa.Column("rank", sa.Integer, nullable=False),
    sa.Column("size", sa.Integer, nullable=False),
    sa.Column("born_s", sa.BigInteger, nullable=False),
    sa.Column("ends_s", sa.BigInteger, nullable=False),
    sa.Column("own", sa.Boolean, nullable=False),
    sa.Column("posted", sa.Boolean, nullable=False),
    sa.Column("bundle", sa.LargeBinary, nullable=False),
    sa.Index("parcels_by_lock", "lock"),
    sa.Index("parcels_by_sender", "own", "sender", "size"),
)
receipts = sa.Table(
    "receipts",
    metadata,
    sa.Column("lock", sa.LargeBinary, primary_key=True),
    sa.Column("secret", sa.LargeBinary, nullable=False),
    sa.Column("ends_s", sa.BigInteger, nullable=False),
    sa.Index("receipts_by_end", "ends_s"),
)

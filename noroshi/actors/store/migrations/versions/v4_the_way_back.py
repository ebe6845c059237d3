"""Answer-backs, the fleet, rosters and the ferry's hold."""

import sqlalchemy as sa
from alembic import op

revision = "4"
down_revision = "3"


def upgrade() -> None:
    op.add_column("messages", sa.Column("return_id", sa.Text))
    op.create_index("messages_by_return", "messages", ["return_id"])
    op.create_table(
        "outgoing",
        sa.Column("counter", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("form", sa.LargeBinary, nullable=False),
        sa.Column("rank", sa.Integer, nullable=False),
        sa.Column("made_at", sa.BigInteger, nullable=False),
        sa.Column("due_at", sa.BigInteger, nullable=False),
        sa.Column("packed", sa.Boolean, nullable=False),
        sa.Column("radioed", sa.Boolean, nullable=False),
    )
    op.create_table(
        "mailbox",
        sa.Column("seq", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("town", sa.Text, nullable=False),
        sa.Column("sender", sa.Text, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
        sa.Column("at", sa.BigInteger, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_index("mailbox_by_town", "mailbox", ["town", "seq"])
    op.create_table(
        "fleet",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("district", sa.Text, nullable=False),
        sa.Column("label", sa.Text, nullable=False),
        sa.Column("groups", sa.Text, nullable=False),
        sa.Column("latitude", sa.Float),
        sa.Column("longitude", sa.Float),
        sa.Column("sigfox", sa.Text),
        sa.Column("supporters", sa.Text, nullable=False),
        sa.Column("added_at", sa.BigInteger, nullable=False),
        sa.Column("seen_at", sa.BigInteger),
        sa.Column("counter", sa.Integer, nullable=False, server_default="0"),
        sa.Column("status_counter", sa.Integer, nullable=False, server_default="0"),
        sa.Column("trouble", sa.Integer),
        sa.Column("signal", sa.Integer),
        sa.Column("percent", sa.Integer),
        sa.Column("hours", sa.Integer),
        sa.Column("alarm", sa.Text, nullable=False, server_default=""),
        sa.Column("told", sa.Boolean, nullable=False, server_default=sa.false()),
        sa.Column("seen_to", sa.Integer, nullable=False, server_default="0"),
        sa.Column("notified", sa.Text),
    )
    op.create_index("fleet_by_sigfox", "fleet", ["sigfox"])
    op.create_index("fleet_by_alarm", "fleet", ["alarm"])
    op.create_table(
        "replies",
        sa.Column(
            "seq", sa.Integer, sa.ForeignKey("messages.seq", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("kind", sa.Integer, primary_key=True),
        sa.Column("value", sa.Integer, nullable=False),
        sa.Column("counter", sa.Integer, nullable=False),
        sa.Column("at", sa.BigInteger, nullable=False),
    )
    op.create_index("replies_by_value", "replies", ["kind", "value"])
    op.create_table(
        "records",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("household", sa.Text, nullable=False),
        sa.Column("site", sa.Text, nullable=False),
        sa.Column("number", sa.BigInteger, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("at", sa.BigInteger, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("size", sa.Integer, nullable=False),
        sa.Column("needs", sa.Text, nullable=False),
        sa.Column("stored_at", sa.BigInteger, nullable=False),
    )
    op.create_index("records_by_household", "records", ["household"])
    op.create_table(
        "parcels",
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
    )
    op.create_index("parcels_by_lock", "parcels", ["lock"])
    op.create_index("parcels_by_sender", "parcels", ["own", "sender", "size"])
    op.create_table(
        "receipts",
        sa.Column("lock", sa.LargeBinary, primary_key=True),
        sa.Column("secret", sa.LargeBinary, nullable=False),
        sa.Column("ends_s", sa.BigInteger, nullable=False),
    )
    op.create_index("receipts_by_end", "receipts", ["ends_s"])

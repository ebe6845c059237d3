"""Speech that follows a text, lifts, repeating cues, and files."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.add_column(
        "messages", sa.Column("lifted", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.add_column("messages", sa.Column("speech_for", sa.Text))
    op.create_index("messages_by_speech", "messages", ["speech_for"])
    op.add_column("cues", sa.Column("starts", sa.Integer, nullable=False, server_default="0"))
    op.add_column("cues", sa.Column("memo", sa.JSON, nullable=False, server_default="{}"))
    op.execute("UPDATE cues SET starts = 1 WHERE started_at IS NOT NULL")
    op.create_table(
        "files",
        sa.Column(
            "seq", sa.Integer, sa.ForeignKey("messages.seq", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("mime_type", sa.Text, nullable=False),
        sa.Column("language", sa.Text, nullable=False),
        sa.Column("media_id", sa.Text),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_index("files_by_id", "files", ["media_id"])

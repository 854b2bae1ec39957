"""Incoming webhooks and streams."""

import sqlalchemy as sa
from alembic import op
from sqlmodel import UTCDateTime

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.create_table(
        "webhooksecret",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("source", sa.String(), nullable=False),
        sa.Column("secret", sa.String(), nullable=False),
        sa.Column("made_at", UTCDateTime(), nullable=False),
        sa.Column("expires_at", UTCDateTime(), nullable=True),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_webhooksecret_trial")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_webhooksecret")),
    )
    op.create_index(op.f("ix_webhooksecret_trial"), "webhooksecret", ["trial"])
    op.create_table(
        "seenmessage",
        sa.Column("key", sa.LargeBinary(), nullable=False),
        sa.Column("digest", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_seenmessage")),
    )
    op.create_table(
        "stream",
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("member", sa.String(), nullable=False),
        sa.Column("started_at", UTCDateTime(), nullable=False),
        sa.Column("joined", sa.Boolean(), nullable=False),
        sa.Column("error", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_stream_trial")),
        sa.ForeignKeyConstraint(["member"], ["member.id"], name=op.f("fk_stream_member")),
        sa.PrimaryKeyConstraint("trial", name=op.f("pk_stream")),
    )

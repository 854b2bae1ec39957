"""Connections to REDCap, and the records that wait to be fetched."""

import sqlalchemy as sa
from alembic import op
from sqlmodel import UTCDateTime

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.create_table(
        "redcap_connection",
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("source", sa.String(), nullable=False),
        sa.Column("url", sa.String(), nullable=False),
        sa.Column("token", sa.String(), nullable=False),
        sa.Column("trigger_hash", sa.LargeBinary(), nullable=False),
        sa.Column("project_id", sa.Integer(), nullable=False),
        sa.Column("project_title", sa.String(), nullable=False),
        sa.Column("reads_log", sa.Boolean(), nullable=False),
        sa.Column("has_groups", sa.Boolean(), nullable=False),
        sa.Column("connected_by", sa.String(), nullable=False),
        sa.Column("connected_at", UTCDateTime(), nullable=False),
        sa.Column("revision", sa.String(), nullable=False),
        sa.Column("mapping", sa.String(), nullable=True),
        sa.Column("columns", sa.String(), nullable=False),
        sa.Column("triggered_at", UTCDateTime(), nullable=True),
        sa.Column("reconciled_at", UTCDateTime(), nullable=True),
        sa.Column("compared_at", UTCDateTime(), nullable=True),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("error", sa.String(), nullable=True),
        sa.Column("retry_at", UTCDateTime(), nullable=True),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_redcap_connection_trial")),
        sa.PrimaryKeyConstraint("trial", "source", name=op.f("pk_redcap_connection")),
    )
    op.create_table(
        "redcap_record",
        sa.Column("key", sa.String(), nullable=False),
        sa.Column("feed", sa.String(), nullable=False),
        sa.Column("record", sa.String(), nullable=False),
        sa.Column("seen_at", UTCDateTime(), nullable=False),
        sa.Column("participant", sa.String(), nullable=True),
        sa.Column("digest", sa.String(), nullable=True),
        sa.Column("log_mark", sa.String(), nullable=True),
        sa.Column("deleted", sa.Boolean(), nullable=False),
        sa.Column("doubt", sa.String(), nullable=True),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_redcap_record")),
    )
    op.create_index(op.f("ix_redcap_record_feed"), "redcap_record", ["feed"])
    op.create_table(
        "redcap_hint",
        sa.Column("key", sa.String(), nullable=False),
        sa.Column("feed", sa.String(), nullable=False),
        sa.Column("record", sa.String(), nullable=False),
        sa.Column("stamp", sa.String(), nullable=False),
        sa.Column("since", UTCDateTime(), nullable=False),
        sa.Column("triggered", sa.Boolean(), nullable=False),
        sa.Column("username", sa.String(), nullable=True),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_redcap_hint")),
    )
    op.create_index(op.f("ix_redcap_hint_feed"), "redcap_hint", ["feed"])
    op.create_table(
        "redcap_server",
        sa.Column("host", sa.String(), nullable=False),
        sa.Column("counted_until", UTCDateTime(), nullable=False),
        sa.Column("requests", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("host", name=op.f("pk_redcap_server")),
    )

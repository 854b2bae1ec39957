"""Batches from other systems, what each has said of every participant, and the quarantine."""

import sqlalchemy as sa
from alembic import op
from sqlmodel import UTCDateTime

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    for name in ("feed", "fetch"):
        op.execute(f"INSERT INTO duty (trial, name) SELECT trial, '{name}' FROM head")
    op.create_table(
        "feed",
        sa.Column("key", sa.String(), nullable=False),
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("source", sa.String(), nullable=False),
        sa.Column("format", sa.String(), nullable=True),
        sa.Column("changed_as_of", sa.Integer(), nullable=False),
        sa.Column("last_success_at", UTCDateTime(), nullable=True),
        sa.Column("error", sa.String(), nullable=True),
        sa.Column("failing_since", UTCDateTime(), nullable=True),
        sa.Column("retry_at", UTCDateTime(), nullable=True),
        sa.Column("failure_told", sa.Boolean(), nullable=False),
        sa.Column("hold", sa.String(), nullable=True),
        sa.Column("held_at", UTCDateTime(), nullable=True),
        sa.Column("held", sa.Integer(), nullable=False),
        sa.Column("quarantined", sa.Integer(), nullable=False),
        sa.Column("unreadable", sa.Integer(), nullable=False),
        sa.Column("failed", sa.Integer(), nullable=False),
        sa.Column("untold", sa.String(), nullable=True),
        sa.Column("told_at", UTCDateTime(), nullable=True),
        sa.Column("told_urgently_at", UTCDateTime(), nullable=True),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_feed_trial")),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_feed")),
    )
    op.create_index(op.f("ix_feed_trial"), "feed", ["trial"])
    op.create_table(
        "batch",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("as_of", sa.Integer(), nullable=False),
        sa.Column("source", sa.String(), nullable=False),
        sa.Column("format", sa.String(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("dry_run", sa.Boolean(), nullable=False),
        sa.Column("actor", sa.String(), nullable=False),
        sa.Column("role", sa.String(), nullable=False),
        sa.Column("member", sa.String(), nullable=True),
        sa.Column("site", sa.String(), nullable=True),
        sa.Column("file", sa.String(), nullable=True),
        sa.Column("sha256", sa.String(), nullable=True),
        sa.Column("answers", sa.String(), nullable=True),
        sa.Column("covers", sa.String(), nullable=False),
        sa.Column("notes", sa.String(), nullable=False),
        sa.Column("left_out", sa.String(), nullable=False),
        sa.Column("counts", sa.String(), nullable=True),
        sa.Column("is_mass_change", sa.Boolean(), nullable=False),
        sa.Column("failure", sa.String(), nullable=True),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("step", sa.String(), nullable=True),
        sa.Column("done", sa.Integer(), nullable=False),
        sa.Column("total", sa.Integer(), nullable=False),
        sa.Column("received_at", UTCDateTime(), nullable=False),
        sa.Column("finished_at", UTCDateTime(), nullable=True),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_batch_trial")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_batch")),
    )
    op.create_index(op.f("ix_batch_state_trial_received_at"), "batch", ["state", "trial", "received_at"])
    op.create_index(op.f("ix_batch_trial_position"), "batch", ["trial", "position"])
    op.create_table(
        "batch_part",
        sa.Column("batch", sa.String(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["batch"], ["batch.id"], name=op.f("fk_batch_part_batch")),
        sa.PrimaryKeyConstraint("batch", "number", name=op.f("pk_batch_part")),
    )
    op.create_table(
        "batch_difference",
        sa.Column("batch", sa.String(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("content", sa.String(), nullable=False),
        sa.ForeignKeyConstraint(["batch"], ["batch.id"], name=op.f("fk_batch_difference_batch")),
        sa.PrimaryKeyConstraint("batch", "number", name=op.f("pk_batch_difference")),
    )
    op.create_table(
        "source_record",
        sa.Column("key", sa.String(), nullable=False),
        sa.Column("feed", sa.String(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.Column("enrolled", sa.Boolean(), nullable=False),
        sa.Column("held_in", sa.String(), nullable=True),
        sa.Column("quarantined_in", sa.String(), nullable=True),
        sa.Column("problems", sa.String(), nullable=True),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_source_record")),
    )
    op.create_index(op.f("ix_source_record_feed"), "source_record", ["feed"])
    op.create_index(op.f("ix_source_record_held_in_key"), "source_record", ["held_in", "key"])
    op.create_index(op.f("ix_source_record_quarantined_in"), "source_record", ["quarantined_in"])
    op.create_table(
        "unread_message",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("source", sa.String(), nullable=False),
        sa.Column("sha256", sa.String(), nullable=False),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.Column("problems", sa.String(), nullable=False),
        sa.Column("actor", sa.String(), nullable=False),
        sa.Column("role", sa.String(), nullable=False),
        sa.Column("member", sa.String(), nullable=True),
        sa.Column("received_at", UTCDateTime(), nullable=False),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_unread_message_trial")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_unread_message")),
    )
    op.create_index(op.f("ix_unread_message_sha256"), "unread_message", ["sha256"])
    op.create_index(op.f("ix_unread_message_trial_position"), "unread_message", ["trial", "position"])

"""Following alerts up, and checkpoints sent out."""

import sqlalchemy as sa
from alembic import op
from sqlmodel import UTCDateTime

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("delivery", sa.Column("details", sa.String(), nullable=True))
    op.add_column("delivery", sa.Column("failure", sa.String(), nullable=True))
    op.add_column("delivery", sa.Column("reported_at", UTCDateTime(), nullable=True))
    op.add_column("delivery", sa.Column("resent_at", UTCDateTime(), nullable=True))
    op.add_column("delivery", sa.Column("attempts_before_resending", sa.Integer(), nullable=False, server_default="0"))
    op.create_index(op.f("ix_delivery_address_delivered_at"), "delivery", ["address", "delivered_at"])
    op.create_index(op.f("ix_delivery_address_reported_at"), "delivery", ["address", "reported_at"])
    # Left empty, so that nobody is chased for the alerts of the past.
    op.create_table(
        "chase",
        sa.Column("alert", sa.String(), nullable=False),
        sa.Column("role", sa.String(), nullable=False),
        sa.Column("site", sa.String(), nullable=False),
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("topic", sa.String(), nullable=False),
        sa.Column("stands_in", sa.Boolean(), nullable=False),
        sa.Column("raised_at", UTCDateTime(), nullable=False),
        sa.Column("step", sa.String(), nullable=True),
        sa.Column("stepped_at", UTCDateTime(), nullable=False),
        sa.Column("due_at", UTCDateTime(), nullable=True),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_chase_trial")),
        sa.PrimaryKeyConstraint("alert", "role", "site", name=op.f("pk_chase")),
    )
    op.create_index(op.f("ix_chase_due_at"), "chase", ["due_at"])
    op.create_table(
        "chase_step",
        sa.Column("alert", sa.String(), nullable=False),
        sa.Column("message", sa.String(), nullable=False),
        sa.Column("role", sa.String(), nullable=False),
        sa.Column("site", sa.String(), nullable=False),
        sa.Column("step", sa.String(), nullable=False),
        sa.Column("at", UTCDateTime(), nullable=False),
        sa.PrimaryKeyConstraint("alert", "message", name=op.f("pk_chase_step")),
    )
    op.create_table(
        "signed_checkpoint",
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("signed_at", UTCDateTime(), nullable=False),
        sa.Column("key", sa.String(), nullable=False),
        sa.Column("note", sa.String(), nullable=False),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_signed_checkpoint_trial")),
        sa.PrimaryKeyConstraint("trial", "size", name=op.f("pk_signed_checkpoint")),
    )

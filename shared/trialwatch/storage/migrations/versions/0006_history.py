"""An index for searching the log by person, each past day's state, and whom each rule took in."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_index(op.f("ix_entry_actor_trial_seq_kind"), "entry", ["actor", "trial", "seq", "kind"])
    # Both are left empty: the new state format has every trial folded again.
    op.create_table(
        "day_record",
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("protocol_seq", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_day_record_trial")),
        sa.PrimaryKeyConstraint("trial", "day", name=op.f("pk_day_record")),
    )
    op.create_table(
        "place_record",
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("rule", sa.String(), nullable=False),
        sa.Column("place", sa.Integer(), nullable=False),
        sa.Column("arrival", sa.Integer(), nullable=False),
        sa.Column("participant", sa.String(), nullable=False),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_place_record_trial")),
        sa.PrimaryKeyConstraint("trial", "rule", "place", "arrival", name=op.f("pk_place_record")),
    )

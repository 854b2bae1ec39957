"""Scheduled duties, backup members, and more columns by which to find participants."""

import sqlalchemy as sa
from alembic import op
from sqlmodel import UTCDateTime

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("member", sa.Column("backup", sa.Boolean(), nullable=False, server_default=sa.false()))
    _extend_participant_record()
    op.create_table(
        "duty",
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("due_at", UTCDateTime(), nullable=True),
        sa.Column("leased_until", UTCDateTime(), nullable=True),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_duty_trial")),
        sa.PrimaryKeyConstraint("trial", "name", name=op.f("pk_duty")),
    )
    op.create_index(op.f("ix_duty_due_at"), "duty", ["due_at"])
    op.create_index(op.f("ix_duty_leased_until"), "duty", ["leased_until"])
    for name in ("report", "attest"):
        op.execute(f"INSERT INTO duty (trial, name, due_at) SELECT trial, '{name}', recorded_at FROM head")


def _extend_participant_record() -> None:
    table = "participant_record"
    # Left empty: the new state format has every trial's records derived again.
    op.add_column(table, sa.Column("enrolled_at", UTCDateTime(), nullable=True))
    op.add_column(table, sa.Column("query_kinds", sa.String(), nullable=False, server_default=""))
    op.add_column(table, sa.Column("serious", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column(table, sa.Column("report_due_at", UTCDateTime(), nullable=True))
    op.create_index(op.f("ix_participant_record_trial_enrolled_at"), table, ["trial", "enrolled_at"])
    op.create_index(op.f("ix_participant_record_trial_site_arrival"), table, ["trial", "site", "arrival"])
    for name, columns, condition in (
        ("serious", ["trial", "arrival"], sa.column("serious", sa.Boolean) == sa.true()),
        ("report_due", ["trial", "report_due_at", "arrival"], sa.column("report_due_at").is_not(None)),
    ):
        op.create_index(f"ix_{table}_{name}", table, columns, postgresql_where=condition, sqlite_where=condition)

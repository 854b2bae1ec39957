"""The reports of data cuts, and their files."""

import sqlalchemy as sa
from alembic import op
from sqlmodel import UTCDateTime

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "report",
        sa.Column("key", sa.String(), nullable=False),
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("cut_seq", sa.BigInteger(), nullable=False),
        sa.Column("cut", sa.String(), nullable=False),
        sa.Column("cut_at", UTCDateTime(), nullable=False),
        sa.Column("occasion", sa.String(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("site", sa.String(), nullable=True),
        sa.Column("readers", sa.String(), nullable=False),
        sa.Column("closed", sa.Boolean(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("failure", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_report_trial")),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_report")),
    )
    op.create_index(op.f("ix_report_trial_cut_seq_id"), "report", ["trial", "cut_seq", "id"])
    op.create_table(
        "report_file",
        sa.Column("report", sa.String(), nullable=False),
        sa.Column("format", sa.String(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["report"], ["report.key"], name=op.f("fk_report_file_report")),
        sa.PrimaryKeyConstraint("report", "format", name=op.f("pk_report_file")),
    )

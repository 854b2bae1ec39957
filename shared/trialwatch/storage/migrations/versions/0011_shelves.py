"""The large mappings of a trial's state, and an index of the entries that name a site."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.create_table(
        "shelf_record",
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("shelf", sa.String(), nullable=False),
        sa.Column("key", sa.LargeBinary(), nullable=False),
        sa.Column("record", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_shelf_record_trial")),
        sa.PrimaryKeyConstraint("trial", "shelf", "key", name=op.f("pk_shelf_record")),
    )
    named = sa.column("site").is_not(None)
    op.create_index("ix_entry_sited", "entry", ["participant_key", "seq"], postgresql_where=named, sqlite_where=named)

"""Lets an import say that another file follows it."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.add_column("batch", sa.Column("more", sa.Boolean(), nullable=True))

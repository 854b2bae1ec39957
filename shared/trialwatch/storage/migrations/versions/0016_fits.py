"""Reports that need a model fitted have a job of their own, and say how far they have come."""

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    op.add_column("report", sa.Column("job", sa.String(), nullable=False, server_default="report"))
    op.add_column("report", sa.Column("progress", sa.String(), nullable=True))
    op.execute("INSERT INTO duty (trial, name) SELECT trial, 'fit' FROM head")

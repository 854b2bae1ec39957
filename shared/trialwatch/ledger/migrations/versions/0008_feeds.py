"""Batches from other systems, what each has said of every participant, and the quarantine."""

from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    for name in ("feed", "fetch"):
        op.execute(f"INSERT INTO duty (trial, name) SELECT trial, '{name}' FROM head")

"""Indexes for searching the log, and each past day's state."""

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    pass

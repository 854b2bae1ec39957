"""Lets a payload be erased under a logged order, and nothing else change."""

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    pass

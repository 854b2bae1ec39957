"""Following alerts up, and checkpoints sent out."""

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    pass

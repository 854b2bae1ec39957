"""Connections to REDCap, and the records that wait to be fetched."""

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    pass

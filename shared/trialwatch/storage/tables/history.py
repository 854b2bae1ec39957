"""What the fold sets aside for inspectors. Like all that is derived, a rebuild makes it again."""

from datetime import date

from sqlalchemy import BigInteger
from sqlmodel import Field

from trialwatch.storage.tables.base import DatabaseTable


class DayRecord(DatabaseTable, table=True):
    """A trial's state after the last input of a day, in UTC. It is saved when a later day's first input is folded."""

    __tablename__ = "day_record"

    trial: str = Field(primary_key=True, foreign_key="head.trial")
    day: date = Field(primary_key=True)
    protocol_seq: int = Field(sa_type=BigInteger)
    state: bytes


class PlaceRecord(DatabaseTable, table=True):
    """Participants in the order in which a rule took them in, as `conduct.analysis_set.places_of` gives it."""

    __tablename__ = "place_record"

    trial: str = Field(primary_key=True, foreign_key="head.trial")
    rule: str = Field(primary_key=True)
    place: int = Field(primary_key=True)
    arrival: int = Field(primary_key=True)
    participant: str

"""What leaves the service when someone is needed."""

from dataclasses import dataclass
from datetime import datetime
from ipaddress import ip_address
from typing import Literal

TIMEOUT_SECONDS = 10


@dataclass(frozen=True, slots=True)
class Message:
    """There is no field for an arm, a result, a rule or a participant, so none can leak."""

    id: str  # the same for each attempt, but new for a reminder, which would otherwise be dropped as a duplicate
    kind: Literal["alert", "reminder", "escalation", "test"]
    alert: str
    trial: str
    urgency: str
    link: str  # in the API
    page: str  # in the console
    raised_at: datetime


@dataclass(frozen=True, slots=True)
class CheckpointMessage:
    """A signed checkpoint, for someone outside the database to keep."""

    id: str
    trial: str
    page: str
    raised_at: datetime
    size: int
    note: str
    key: str
    replaced_key: str | None


def checkpoint_file_name(trial: str, size: int) -> str:
    return f"{trial}-checkpoint-{size}.txt"


class DeliveryFailed(Exception):
    """The message goes into the log, so it must not quote an address or a password."""

    def __init__(self, message: str, *, retry: bool = True) -> None:
        super().__init__(message)
        self.retry = retry


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"

"""What leaves the service when someone is needed."""

from dataclasses import dataclass
from datetime import datetime
from ipaddress import ip_address

TIMEOUT_SECONDS = 10


@dataclass(frozen=True, slots=True)
class Message:
    """There is no field for an arm, a result, a rule or a participant, so none can leak."""

    alert: str
    trial: str
    urgency: str
    link: str
    raised_at: datetime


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

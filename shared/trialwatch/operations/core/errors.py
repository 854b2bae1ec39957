"""Why an operation did not happen, besides `InvalidInput`."""

from sqlalchemy import exc

from trialwatch.conduct.enrolment import NotPermitted, Refused
from trialwatch.conduct.roster import ArchiveUnavailable
from trialwatch.protocol.problems import Problem
from trialwatch.rules.registry import KindUnavailable

__all__ = [
    "SUSPENDED",
    "UNAVAILABLE",
    "UNREADABLE",
    "AllocationSuspended",
    "Clash",
    "NotFound",
    "NotPermitted",
    "Rebuilding",
    "Refused",
    "Unauthenticated",
    "is_lock_timeout",
]

UNAVAILABLE = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, ArchiveUnavailable)


def is_lock_timeout(error: Exception) -> bool:
    """The database works, but someone else holds what was wanted."""
    return getattr(getattr(error, "orig", None), "sqlstate", None) == "55P03"


class Unauthenticated(Exception):
    """There is no token, or it is not one that we know."""


class Clash(Refused):
    """Some events reuse an id with other content. `problems` gives each one's place in the request."""

    def __init__(self, message: str, problems: list[Problem]) -> None:
        super().__init__(message)
        self.problems = problems


class NotFound(Exception):
    """There is no such thing, as far as this caller may know."""


class Rebuilding(Refused):
    def __init__(self) -> None:
        super().__init__("The trial's state is being rebuilt from its log; ask again shortly.")


class AllocationSuspended(KindUnavailable):
    """For a site, which can install nothing and may have a participant waiting."""

    def __init__(self, cause: KindUnavailable) -> None:
        super().__init__(
            "Allocation is suspended, because one of the trial's rules cannot be run. Do not choose an arm or a dose "
            f"yourself: contact the trial's statistician. For whoever runs the service: {cause}"
        )


SUSPENDED = (Rebuilding, KindUnavailable)  # the log can be read and added to, but the trial's state cannot be had
UNREADABLE = (ValueError, LookupError, TypeError, AttributeError)  # what reading a damaged row can raise

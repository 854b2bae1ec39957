"""Why an operation did not happen, besides `InvalidInput`."""

from trialwatch.conduct.gate import NotPermitted, Refused

__all__ = ["NotFound", "NotPermitted", "Refused", "Unauthenticated"]


class Unauthenticated(Exception):
    """There is no token, or it is not one that we know."""


class NotFound(Exception):
    """There is no such thing, as far as this caller may know."""

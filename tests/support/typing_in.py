"""Filling in the console's data-entry forms."""

from urllib.parse import urlencode

NOON = {"occurred_at": "2025-01-01T12:00", "zone": "UTC"}


def at(path, **query):
    return f"{path}?{urlencode(query)}"


def submit(person, path, typed, status=200):
    """Open a form, type over what it offers, and send it."""
    return person.post(path, person.get(path).fields | typed, status)


def report(site, kind, participant, status=200, endpoint="", **typed):
    path = at("site/new", type=kind, participant=participant, endpoint=endpoint)
    return submit(site, path, NOON | typed, status)


def allocate(site, participant, status=200, **baseline):
    typed = {"participant": participant, "again": participant} | {f"baseline.{k}": v for k, v in baseline.items()}
    return site.post("site/allocate", typed, status)


def stored(trial):
    return [entry["data"] for entry in trial.logged("event")]

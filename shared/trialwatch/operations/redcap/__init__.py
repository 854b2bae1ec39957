"""Keeping a trial in step with a REDCap project."""

from datetime import datetime

from trialwatch.operations.service import Service


def fetch_from_redcap(service: Service, trial: str) -> datetime | None:
    return None

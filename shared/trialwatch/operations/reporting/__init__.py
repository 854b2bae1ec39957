"""Data cuts, and the reports that are made of them."""

from datetime import datetime

from trialwatch.operations.service import Service


def prepare_reports(service: Service, trial: str) -> datetime | None:
    return None

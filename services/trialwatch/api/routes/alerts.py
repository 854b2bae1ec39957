"""Alerts, and whether they arrived."""

from fastapi import APIRouter

from trialwatch.api.requests import Caller, Paging, TheService
from trialwatch.operations import inbox
from trialwatch.operations.paging import Page
from trialwatch.protocol.fields import Label

router = APIRouter(prefix="/v1/trials/{trial}")


@router.get("/alerts", tags=["Monitor"])
def list_alerts(service: TheService, caller: Caller, page: Paging) -> Page[inbox.Alert]:
    """The alerts for the caller's role."""
    return inbox.list_alerts(service, caller, page)


@router.get("/alerts/{alert}", tags=["Monitor"])
def read_alert(service: TheService, caller: Caller, alert: Label) -> inbox.Alert:
    """Where the link in an e-mail or webhook leads."""
    return inbox.read_alert(service, caller, alert)


@router.post("/alerts/{alert}/acknowledgement", status_code=201, tags=["Monitor"])
def acknowledge(service: TheService, caller: Caller, alert: Label) -> inbox.Alert:
    """Logs that the caller has seen this alert."""
    return inbox.acknowledge(service, caller, alert)

"""Alerts, and whether they arrived."""

from fastapi import APIRouter

from trialwatch.api.requests import Caller, Paging, TheService
from trialwatch.operations.alerts import inbox
from trialwatch.operations.alerts.deliveries import failures, records, traces
from trialwatch.operations.core.paging import Page
from trialwatch.protocol.fields import Label

router = APIRouter(prefix="/v1/trials/{trial}")


@router.get("/alerts", tags=["Monitor"])
def list_alerts(service: TheService, caller: Caller, page: Paging) -> Page[inbox.Alert]:
    """The alerts for the caller's role."""
    return inbox.list_alerts(service, caller, page)


@router.get("/alerts/{alert}", tags=["Monitor"])
def read_alert(service: TheService, caller: Caller, alert: Label) -> inbox.Alert:
    """Where a webhook's `link` leads."""
    return inbox.read_alert(service, caller, alert)


@router.post("/alerts/{alert}/acknowledgement", status_code=201, tags=["Monitor"])
def acknowledge(service: TheService, caller: Caller, alert: Label) -> inbox.Alert:
    """Logs that the caller has seen this alert."""
    return inbox.acknowledge(service, caller, alert)


@router.get("/deliveries", tags=["Monitor"])
def list_deliveries(service: TheService, caller: Caller, page: Paging) -> Page[traces.Trace]:
    """Every role's alerts, each with its deliveries, acknowledgements and escalation."""
    return traces.list_traces(service, caller, page)


@router.get("/deliveries/failed", tags=["Monitor"])
def list_failed_deliveries(service: TheService, caller: Caller, page: Paging) -> Page[records.DeliveryRecord]:
    """The alerts, reminders and checkpoints that are failing or were given up, for members who are not revoked."""
    return failures.list_failures(service, caller, page)


@router.post("/deliveries/resending", status_code=202, tags=["Monitor"])
def resend_all(service: TheService, caller: Caller) -> failures.Resent:
    """Sends every failed delivery again. 409 if there is none."""
    return failures.resend(service, caller)


@router.get("/deliveries/{message}", tags=["Monitor"])
def read_deliveries(service: TheService, caller: Caller, message: Label) -> traces.Trace:
    """One alert, reminder, escalation or checkpoint, with every attempt to deliver it."""
    return traces.read_trace(service, caller, message)


@router.post("/deliveries/{message}/resending", status_code=202, tags=["Monitor"])
def resend(service: TheService, caller: Caller, message: Label) -> failures.Resent:
    """Sends one message again, to the addresses where it failed. 409 if there is none."""
    return failures.resend(service, caller, message)

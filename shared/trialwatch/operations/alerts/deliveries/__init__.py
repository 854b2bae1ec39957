"""What became of each message, and sending again those that failed. That an alert exists is a result."""

from trialwatch.operations.alerts.deliveries.failures import MAY_RESEND, Resent, list_failures, read_overview, resend
from trialwatch.operations.alerts.deliveries.records import DeliveryRecord, deliveries_of
from trialwatch.operations.alerts.deliveries.traces import Trace, list_traces, read_trace

__all__ = [
    "MAY_RESEND",
    "DeliveryRecord",
    "Resent",
    "Trace",
    "deliveries_of",
    "list_failures",
    "list_traces",
    "read_overview",
    "read_trace",
    "resend",
]

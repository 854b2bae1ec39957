"""Data from other systems. Each extract is stored as a batch; a worker logs how it differs from what is known."""

from trialwatch.operations.ingest.feeds.batches import receive
from trialwatch.operations.ingest.feeds.health import report_health
from trialwatch.operations.ingest.feeds.unread_messages import quarantine

__all__ = ["quarantine", "receive", "report_health"]

"""Protocol amendments: one person proposes, and the sponsor approves. Nobody who has seen results acts alone."""

from trialwatch.operations.trials.amendments.answering import Answer, Approval, approve, reject
from trialwatch.operations.trials.amendments.preview import as_written
from trialwatch.operations.trials.amendments.proposing import (
    PROPOSERS,
    Proposal,
    check_proposal,
    propose,
    text_to_amend,
)
from trialwatch.operations.trials.amendments.records import READERS, AmendmentRecord, list_amendments, read_amendment

__all__ = [
    "PROPOSERS",
    "READERS",
    "AmendmentRecord",
    "Answer",
    "Approval",
    "Proposal",
    "approve",
    "as_written",
    "check_proposal",
    "list_amendments",
    "propose",
    "read_amendment",
    "reject",
    "text_to_amend",
]

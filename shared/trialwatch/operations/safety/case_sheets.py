"""A serious case on paper."""

import re

from trialwatch.operations.core.access import Caller
from trialwatch.operations.core.service import Service
from trialwatch.operations.safety.case_files import read_case
from trialwatch.reports.case_sheet import Subject, case_sheet


def sheet_of(service: Service, caller: Caller, participant: str, event: str) -> tuple[bytes, dict[str, str]]:
    """The PDF and its headers. Whoever may read the case may have it, and it shows no more than they may see."""
    from trialwatch.reports.pdf import as_pdf  # reportlab is slow to import, and seldom needed

    file = read_case(service, caller, participant, event)
    subject = Subject(file.record, file.results, file.arm, file.is_blind, file.arm_notes, file.not_sent)
    document = case_sheet(file.case, subject, service.now())
    name = re.sub(r"[^A-Za-z0-9_.-]+", "-", f"{caller.trial}-case-{participant}-{file.case.id}")[:120]
    return as_pdf(document), {
        "Content-Type": "application/pdf",
        "Content-Disposition": f'attachment; filename="{name}.pdf"',
        "Cache-Control": "no-store",
    }

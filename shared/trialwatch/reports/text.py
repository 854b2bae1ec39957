"""A document as plain text, for a terminal. A plot leaves only its description."""

from trialwatch.reports.document import Block, Document, Facts, Heading, Table, Text
from trialwatch.reports.plain import WIDTH, aligned, wrapped
from trialwatch.reports.wording import shown


def as_text(document: Document) -> str:
    lines = [*wrapped(f"{document.title} ({document.marking}): {document.trial_title}"), *wrapped(document.notice)]
    lines += _lines(document.facts, indent=0)
    for section in document.sections:
        lines += ["", *wrapped(section.title), "=" * min(len(section.title), WIDTH)]
        for block in section.blocks:
            lines += ["", *_lines(block, indent=2)]
    return "\n".join(lines) + "\n"


def _lines(block: Block, indent: int) -> list[str]:
    match block:
        case Heading():
            return [*wrapped(block.text, indent), " " * indent + "-" * min(len(block.text), WIDTH - indent)]
        case Text():
            return wrapped(block.text, indent)
        case Facts():
            return [line for label, value in block.rows for line in wrapped(f"{label}: {value}", indent)]
        case Table():
            rows = aligned(
                [block.header, *([shown(cell) for cell in row] for row in block.rows)],
                indent + 2,
                numeric=block.numeric,
            )
            return [*wrapped(block.title, indent), *rows, *wrapped(block.note, indent + 2)]
    return wrapped(f"Plot: {block.title}. {block.description}", indent)

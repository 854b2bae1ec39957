"""Results as a report's sections, and as files."""

import json
from collections.abc import Mapping

from trialwatch.analysis.results import Result
from trialwatch.conduct.runner import SOFTWARE_VERSION
from trialwatch.protocol.model import Protocol
from trialwatch.reports.document import Document, Heading, Section, Text


def sections_of(protocol: Protocol, results: Mapping[str, Result]) -> list[Section]:
    titles = {name: it.title or protocol.names.analysis(name) for name, it in protocol.analyses.items()}
    sections = [Section(titles[name], result.blocks) for name, result in results.items()]
    weighed = (name for name in results if protocol.analyses[name].kind == "cost_effectiveness")
    summaries = [(titles[name], said) for name in weighed if (said := results[name].values.get("summary"))]
    if not summaries or len(sections) == 1:
        return sections
    brief = [block for title, said in summaries for block in (Heading(title), Text(said))]
    return [Section("Cost-effectiveness in brief", brief), *sections]


def as_json(document: Document, protocol: Protocol, results: Mapping[str, Result]) -> bytes:
    content = {
        "trial": document.trial,
        "cut": document.cut,
        "closed": document.closed,
        "software_version": SOFTWARE_VERSION,
        "analyses": {
            name: {"kind": protocol.analyses[name].kind, "values": result.values, "files": result.files}
            for name, result in results.items()
        },
    }
    return json.dumps(content, indent=1, allow_nan=False).encode()

"""A decision's counts, results and thresholds, in its kind's words. Pages and reports show the same."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

from trialwatch.conduct.outputs import Decision
from trialwatch.protocol.model import Protocol
from trialwatch.reports.counts import general_counts
from trialwatch.reports.wording import figure, words
from trialwatch.rules import Judgement, RuleKind, Table, Term
from trialwatch.rules.doses import DoseSettings
from trialwatch.rules.registry import KINDS
from trialwatch.rules.wording import beside

Fact = tuple[str, str]

_THRESHOLD = "thresholds."
_DOSE_TERMS = {
    "next_dose": Term("Dose advised"),
    "top_up": Term("Still needed at that dose"),
    "eliminated": Term("Eliminated", "Dose {} and above".format),
    "admissible": Term("Admissible doses", tabulated=True),
    "mtd": Term("Maximum tolerated dose"),
    "obd": Term("Optimal biological dose"),
}


@dataclass(frozen=True, slots=True)
class Evidence:
    tables: list[Table]
    results: list[Fact]
    thresholds: list[Fact]
    details: list[Fact]  # whatever else was logged, where the kind has singled out what people weigh


def evidence_of(decision: Decision, protocol: Protocol) -> Evidence:
    """`protocol` is the version that the decision was taken under."""
    kind, settings, values = KINDS.for_display(decision.kind), protocol.rules[decision.rule], decision.values
    judgement = Judgement(decision.verdict, decision.n, values, decision.reason, decision.inputs, decision.thresholds)
    tables = list((kind.evidence or general_counts)(settings, protocol, judgement))
    terms = {"corrected_verdict": Term("What these data would have given", lambda it: kind.verdict(it).label)}
    terms |= {**(_DOSE_TERMS if issubclass(kind.settings, DoseSettings) else {}), **kind.terms}
    own = {path.removeprefix(_THRESHOLD): term for path, term in terms.items() if path.startswith(_THRESHOLD)}
    edges = values | decision.thresholds
    results, thresholds = list(_named(terms, values, edges)), list(_named(terms | own, decision.thresholds, {}))
    more_results = list(_unnamed(kind, terms, values))
    more_thresholds = list(_unnamed(kind, terms | own, decision.thresholds))
    if not kind.terms:
        return Evidence(tables, results + more_results, thresholds + more_thresholds, [])
    return Evidence(tables, results, thresholds, more_results + more_thresholds)


def _named(terms: Mapping[str, Term], content: Mapping[str, Any], edges: Mapping[str, Any]) -> Iterator[Fact]:
    for path, term in terms.items():
        value: Any = content
        for key in path.split("."):
            value = value.get(key) if isinstance(value, Mapping) else None
        if term.tabulated or value in (None, {}):
            continue
        if term.against and not term.form and isinstance(value, float):
            edge = edges.get(term.against)
            yield term.label, beside(value, edge if isinstance(edge, int | float) else inf)
        elif text := (term.form or figure)(value):
            yield term.label, text


def _unnamed(kind: RuleKind, terms: Mapping[str, Term], content: Mapping[str, Any], above: str = "") -> Iterator[Fact]:
    for key, value in content.items():
        if (path := f"{above}{key}") in terms or value in (None, [], {}):
            continue
        partly_named = any(it.startswith(f"{path}.") for it in terms)
        if isinstance(value, Mapping) and (partly_named or any(isinstance(it, Mapping) for it in value.values())):
            yield from _unnamed(kind, terms, value, f"{path}.")
        else:
            first, *rest = path.split(".")
            yield ": ".join([kind.term(first).label, *map(words, rest)]), figure(value)

"""A decision's counts, results and thresholds, in its kind's words. Pages and reports show the same."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from typing import Any

from trialwatch.conduct.outputs import Decision
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.reports.counts import general_counts, plain_counts
from trialwatch.reports.headline import judgement_of
from trialwatch.reports.prose import with_plain_dates
from trialwatch.reports.wording import figure, is_one_figure, shown, words
from trialwatch.rules import Judgement, RuleKind, Table, Term
from trialwatch.rules.doses import DoseSettings
from trialwatch.rules.kind import relabelled
from trialwatch.rules.registry import KINDS
from trialwatch.rules.slips import excuse, fit_to_show
from trialwatch.rules.wording import beside

Fact = tuple[str, str]

_THRESHOLD = "thresholds."


@dataclass(frozen=True, slots=True)
class Evidence:
    tables: list[Table]
    results: list[Fact]
    thresholds: list[Fact]
    details: list[Fact]  # whatever else was logged, where the kind has singled out what people weigh
    slips: list[str]  # a sentence for each of the kind's parts that failed, and gave way to the general form


def evidence_of(decision: Decision, protocol: Protocol) -> Evidence:
    """`protocol` is the version that the decision was taken under."""
    kind, settings, values = KINDS.for_display(decision.kind), protocol.rules[decision.rule], decision.values
    protocol = protocol.seen_by(settings)
    tables, slips = _tables(kind, settings, protocol, judgement_of(decision))
    terms = {
        "corrected_verdict": Term(
            "What these data would have given", lambda it: kind.verdict(it, decision.thresholds).label
        )
    }
    terms["alpha_held"] = Term("Alpha that this hypothesis holds", "{:.4g}".format)
    terms |= {**(_dose_terms(protocol) if issubclass(kind.settings, DoseSettings) else {}), **kind.terms}
    terms = {path: relabelled(term, decision.thresholds) for path, term in terms.items()}
    if slips:  # so no table shows them
        terms = {path: replace(term, tabulated=False) for path, term in terms.items()}
    own = {path.removeprefix(_THRESHOLD): term for path, term in terms.items() if path.startswith(_THRESHOLD)}

    def named(terms: Mapping[str, Term], content: Mapping[str, Any], edges: Mapping[str, Any]) -> Iterator[Fact]:
        for path, term in terms.items():
            if term.tabulated or (value := _at(path, content)) in (None, {}):
                continue
            try:
                text = _written(term, value, edges.get(term.against or ""), protocol)
            except Exception as error:
                slips.append(excuse(kind.name, f"term {path}", error))
                text = figure(value)
            if text:
                yield term.label, _named(text, protocol)

    results = list(named(terms, values, values | decision.thresholds))
    thresholds = list(named(terms | own, decision.thresholds, {}))
    more_results = list(_unnamed(kind, terms, values, protocol))
    more_thresholds = list(_unnamed(kind, terms | own, decision.thresholds, protocol))
    if not kind.terms:
        return Evidence(tables, results + more_results, thresholds + more_thresholds, [], slips)
    return Evidence(tables, results, thresholds, more_results + more_thresholds, slips)


def _dose_terms(protocol: Protocol) -> dict[str, Term]:
    dose = protocol.names.dose
    return {
        "next_dose": Term("Dose advised", dose),
        "top_up": Term("Still needed at that dose"),
        "backfilled": Term("Backfilled so far"),
        "backfill": Term("Backfill at each dose", tabulated=True),
        "open_doses": Term("Doses open for expansion"),
        "expansion_doses": Term("Doses chosen for expansion"),
        "titration_size": Term("Size of the next cohort, in titration"),
        "eliminated": Term("Eliminated", lambda level: f"{dose(level)} and above"),
        "admissible": Term("Admissible doses", tabulated=True),
        "mtd": Term("Maximum tolerated dose", dose),
        "obd": Term("Optimal biological dose", dose),
    }


def _tables(
    kind: RuleKind, settings: RuleSettings, protocol: Protocol, judgement: Judgement
) -> tuple[list[Table], list[str]]:
    slips: list[str] = []
    for part, tables in (("evidence", kind.evidence), ("table of inputs", general_counts)):
        try:
            if tables:
                return fit_to_show(tables(settings, protocol, judgement)), slips
        except Exception as error:
            slips.append(excuse(kind.name, part, error))
    return [plain_counts(protocol, judgement)], slips


def _at(path: str, content: Any) -> Any:
    for key in path.split("."):
        content = content.get(key) if isinstance(content, Mapping) else None
    return content


def _written(term: Term, value: Any, edge: Any, protocol: Protocol) -> str | None:
    if isinstance(value, Mapping) and value.keys() <= set(protocol.arms):
        with suppress(Exception):  # the form may have been written for the whole mapping
            return _by_arm(term, value, edge, protocol)
    return _as_one(term, value, edge)


def _by_arm(term: Term, value: Mapping[str, Any], edge: Any, protocol: Protocol) -> str:
    arms = protocol.arms
    edges = edge if isinstance(edge, Mapping) else dict.fromkeys(arms, edge)
    texts = {arm: shown(None) if it is None else _as_one(term, it, edges.get(arm)) for arm, it in value.items()}
    return "; ".join(f"{protocol.names.arm(arm)}: {texts[arm]}" for arm in arms if texts.get(arm))


def _as_one(term: Term, value: Any, edge: Any) -> str | None:
    if term.against and not term.form and isinstance(value, float):
        return beside(value, edge if isinstance(edge, int | float) else inf)
    text = (term.form or figure)(value)
    return None if text is None else str(text)


def _named(text: str, protocol: Protocol) -> str:
    """A value may be a date, or one of the protocol's names."""
    names = protocol.names
    sorts = (
        (protocol.arms, names.arm),
        (protocol.populations, names.population),
        (protocol.endpoints, names.endpoint),
        (protocol.labels.analyses, names.analysis),
    )
    plain = words(text) if text.isidentifier() else with_plain_dates(text, protocol)
    return next((said(text) for known, said in sorts if text in known), plain)


def _unnamed(
    kind: RuleKind,
    terms: Mapping[str, Term],
    content: Mapping[str, Any],
    protocol: Protocol,
    above: tuple[str, ...] = (),
) -> Iterator[Fact]:
    """A line for each figure, however deep it lies."""
    for key, value in content.items():
        if (path := ".".join(keys := (*above, key))) in terms or value in (None, [], {}):
            continue
        if isinstance(value, Mapping) and (not is_one_figure(value) or any(it.startswith(f"{path}.") for it in terms)):
            yield from _unnamed(kind, terms, value, protocol, keys)
        else:
            label = ": ".join([kind.term(keys[0]).label, *(_named(it, protocol) for it in keys[1:])])
            yield label, _named(figure(value), protocol)

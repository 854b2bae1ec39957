"""The denominators of a comparison: who was left out and why, and how many values were imputed."""

from typing import Any

from trialwatch.analysis.comparative.cohort import SIDES
from trialwatch.analysis.comparative.completing import Filling
from trialwatch.analysis.comparative.wording import sides
from trialwatch.reports.document import Table
from trialwatch.stats.imputation import Mask

SETS = {"itt": "Intention to treat", "safety": "Safety set, as treated", "per_protocol": "Per protocol"}
_ROWS = {
    "enrolled": "Enrolled",
    "not_concurrent": "Left out: randomised while one arm was not open",
    "outside_population": "Left out: not in the population",
    "outside_set": "Left out: did not receive what was assigned",
    "crossed_in": "Added: received this, though assigned another",
    "awaited": "Left out: outcome awaited",
    "no_outcome": "Left out: outcome missing",
    "no_covariate": "Left out: a covariate missing",
    "analysed": "Analysed",
}
_IMPUTED = {
    "value": "a fixed value",
    "carry_forward": "carried forward",
    "mean": "the mean",
    "worst": "the worst",
    "best": "the best",
    "worst_best": "worst if treated, otherwise best",
    "best_worst": "best if treated, otherwise worst",
    "regression": "by regression",
    "hot_deck": "by hot deck",
    "multiple": "by multiple imputation",
}
_CAVEATS = {
    "known_early": "Counted before their window opened, while others enrolled with them may be awaited",
    "treatment_assumed": "With no treatment on record, and so taken to have received what was assigned",
}


def participants(completion: Filling) -> dict[str, dict[str, Any]]:
    cohort = completion.cohort

    def tallied(masks: dict[str, Mask], side: str) -> dict[str, int]:
        chosen = completion.analysed & (cohort.treated == (side == SIDES[0]))
        return {name: int((mask & chosen).sum()) for name, mask in masks.items() if (mask & completion.analysed).any()}

    return {
        side: {what: cohort.counts[what][side] for what in (*_ROWS, *_CAVEATS)}
        | {"imputed": tallied(completion.imputed, side)}
        | {"imputed_covariates": tallied(completion.imputed_covariates, side)}
        for side in SIDES
    }


def participants_table(completion: Filling, counts: dict[str, dict[str, Any]]) -> Table:
    settings, (treated, control) = completion.settings, counts.values()
    names = completion.cohort.protocol.names
    rows = [
        (label, treated[what], control[what])
        for what, label in _ROWS.items()
        if treated[what] or control[what] or what in ("enrolled", "analysed")
    ]
    outcomes = [(f"Outcome imputed: {_IMPUTED[it]}", n, control["imputed"][it]) for it, n in treated["imputed"].items()]
    rows += outcomes or [("Outcome imputed", 0, 0)]
    rows += [
        (f"{names.field(it)} imputed", n, control["imputed_covariates"][it])
        for it, n in treated["imputed_covariates"].items()
    ]
    scope = [SETS[settings.set]]
    scope += [f"within {names.in_sentence.arm(settings.within_arm)}"] if settings.within_arm else []
    scope += [f"within {names.in_sentence.population(settings.population)}"] if settings.population else []
    caveats = [f"{label}: {n:,}." for what, label in _CAVEATS.items() if (n := treated[what] + control[what])]
    return Table(
        "Participants",
        ["", *sides(settings, names)],
        [[label, f"{first:,}", f"{second:,}"] for label, first, second in rows],
        " ".join([f"{', '.join(scope)}.", *caveats]),
    )

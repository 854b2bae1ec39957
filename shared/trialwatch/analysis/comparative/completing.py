"""Fills in what the protocol says to, and leaves out whoever still lacks a value."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trialwatch.analysis.comparative.cohort import Cohort, Factor, Members, coded
from trialwatch.analysis.comparative.sample import Sample, Scale
from trialwatch.analysis.comparative.wording import sides
from trialwatch.analysis.data import Subject
from trialwatch.protocol.analyses.comparative.comparison import Comparison, Regression
from trialwatch.protocol.analyses.comparative.imputation import Step
from trialwatch.protocol.analyses.comparative.kinds import Cmh
from trialwatch.protocol.analyses.comparative.over_time import Cox, Survival
from trialwatch.protocol.fields import Scalar
from trialwatch.stats.crossing import Floats
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.imputation import (
    Column,
    Mask,
    by_chained_equations,
    by_hot_deck,
    by_regression,
    by_typical_value,
)


class Filling:
    """The ways to fill a gap, and the record of whose were filled and who is analysed."""

    analysed: Mask

    def __init__(self, cohort: Members, adjust_for: Sequence[str] = (), policy: str = "leave_out") -> None:
        self.cohort, self.settings = cohort, cohort.settings
        self.imputed: dict[str, Mask] = {}  # outcomes, by method
        self.imputed_covariates: dict[str, Mask] = {}
        self._random = np.random.default_rng(self.settings.seed)
        self._covariates = {name: cohort.covariate(name) for name in adjust_for}
        self._policy = policy

    def _settle(self, has_outcome: Mask) -> None:
        self.analysed = has_outcome & self._settle_covariates()
        self.cohort.count("no_outcome", ~has_outcome)
        self.cohort.count("no_covariate", has_outcome & ~self.analysed)
        self.cohort.count("analysed", self.analysed)

    def _taken(self, step: Step, so_far: Column, observed: Column, source: str, *, owed: Mask | bool = True) -> Column:
        """The column after one step. What is left for multiple imputation is counted, and stays a gap."""
        wanted = so_far.gaps & owed
        for name, condition in step.when.items():
            wanted &= np.array([condition.holds(it.record.value(name)) for it in self.cohort.subjects], dtype=bool)
        if not wanted.any() or not len(observed.known):
            return so_far
        if step.method != "multiple":
            try:
                proposed = self._proposed(step, observed, source)
            except NotEstimable as obstacle:
                self.cohort.remark(f"Nothing could be imputed by {step.method}. {obstacle}")
                return so_far
            wanted &= ~np.isnan(proposed)
            so_far = replace(so_far, values=np.where(wanted, proposed, so_far.values))
        self.imputed[step.method] = wanted | self.imputed.get(step.method, False)
        return so_far

    def _proposed(self, step: Step, observed: Column, source: str) -> Floats:
        """A value for each participant, or NaN. Models and donors rest on observed values, never on imputed ones."""
        cohort = self.cohort
        endpoint = cohort.protocol.endpoints[source]
        match step.method:
            case "value":
                return coded([step.value] * len(cohort.subjects), endpoint).values
            case "carry_forward":
                return coded((_carried(it, step.earlier) for it in cohort.subjects), endpoint).values
            case "mean":
                return by_typical_value(observed).values
            case "regression":
                return by_regression(observed, [self._arm, *self._predictors(step.using)]).values
            case "hot_deck":
                return by_hot_deck(observed, self._predictors(step.using), cohort.treated, self._random).values
        possible = observed.known if endpoint.type == "number" else np.arange(len(endpoint.levels or (False, True)))
        order = ("worst", "best") if endpoint.better == "higher" else ("best", "worst")
        ends = dict(zip(order, (float(possible.min()), float(possible.max())), strict=True))
        words = step.method.split("_")
        return np.where(cohort.treated, ends[words[0]], ends[words[-1]])

    @property
    def _arm(self) -> Column:
        return Column(self.cohort.treated.astype(float), "category")

    def _predictors(self, names: list[str]) -> list[Column]:
        columns = {name: self.cohort.predictor(name) for name in names}
        if lacking := [name for name, it in columns.items() if not len(it.known)]:
            self.cohort.remark(f"Nobody has a value of {', '.join(lacking)}, so the imputation does without.")
        return [it for it in columns.values() if len(it.known)]

    def _note_the_model(self, own: str, names: Sequence[str]) -> None:
        """Says what multiple imputation draws on: its `own` terms, and the fields of which anyone has a value."""
        protocol = self.cohort.protocol
        said = protocol.names.in_sentence
        known = (name for name in dict.fromkeys(names) if len(self.cohort.predictor(name).known))
        terms = [said.endpoint(name) if name in protocol.endpoints else said.field(name) for name in known]
        self.cohort.remark(f"Multiple imputation draws on: {'; '.join([own, *terms])}.")

    def _settle_covariates(self) -> Mask:
        """Who has every covariate, or will have."""
        complete = np.ones(len(self.cohort.subjects), dtype=bool)
        for name, covariate in self._covariates.items():
            if self._policy == "leave_out" or not len(covariate.column.known):
                complete &= ~covariate.column.gaps
            elif covariate.column.gaps.any():
                self.imputed_covariates[name] = covariate.column.gaps
        return complete

    def _covariates_filled_once(self) -> dict[str, Factor]:
        """From baseline values alone: a single guess that used the arm or the outcome would bias the comparison."""
        filled = dict(self._covariates)
        for name in self.imputed_covariates if self._policy != "multiple" else ():
            column = filled[name].column
            others = [it.column for other, it in self._covariates.items() if other != name]
            column = by_typical_value(column) if self._policy == "mean" else by_regression(column, others)
            filled[name] = replace(filled[name], column=column)
        return filled


class Completion(Filling):
    """Making one settles who is analysed, and counts them. `samples` then makes the draws of multiple imputation."""

    cohort: Cohort
    settings: Comparison

    def __init__(self, cohort: Cohort) -> None:
        settings = cohort.settings
        self.scale = Scale.of(cohort.protocol, settings.endpoint, settings.merge)
        self._observed, self._series = cohort.outcome()
        if isinstance(settings, Regression):
            super().__init__(cohort, settings.adjust_for, settings.missing_covariates)
        else:
            super().__init__(cohort)
        self._outcome = self._observed
        for step in settings.impute:
            self._outcome = self._taken(step, self._outcome, self._observed, cohort.source)
        self._settle(~self._outcome.gaps | self.imputed.get("multiple", False))

    def samples(self) -> list[Sample]:
        """One, or one for each imputation."""
        if self.cohort.subjects:
            lacking = [self.cohort.source] if not len(self._observed.known) else []
            lacking += [name for name, it in self._covariates.items() if not len(it.column.known)]
            if lacking:
                raise NotEstimable(f"Nobody has a value of {', '.join(lacking)}.")
        for name, side in zip(sides(self.settings, self.cohort.protocol.names.in_sentence), (True, False), strict=True):
            on_side = self.cohort.treated == side
            if not (self.analysed & on_side).any():
                raise NotEstimable(f"Nobody in {name} can be analysed.")
            if isinstance(self.settings, Survival) and self._observed.gaps[on_side].mean() > 0.5:
                raise NotEstimable(f"Most of {name} have no follow-up. Report a last contact for those with no event.")
        covariates = self._covariates_filled_once()
        whole = Sample(self.scale, self.cohort.treated, self._outcome.values, covariates, self._strata(), self._series)
        drawn = [self.imputed.get("multiple", False)]
        drawn += self.imputed_covariates.values() if self._policy == "multiple" else []
        if not any((self.analysed & gaps).any() for gaps in drawn):
            return [whole.among(self.analysed)]
        using = self.settings.impute[-1].using if "multiple" in self.imputed else []
        helpers = self._predictors([name for name in using if name not in covariates])
        self._note_the_model("the outcome; the group", [*covariates, *using])
        return [self._drawn(whole, helpers).among(self.analysed) for _ in range(self.settings.imputations)]

    def _drawn(self, whole: Sample, helpers: list[Column]) -> Sample:
        outcome = self._observed if "multiple" in self.imputed else self._outcome
        columns = [outcome, *(it.column for it in whole.covariates.values()), self._arm, *helpers]
        outcome, *others = by_chained_equations(columns, self._random)
        covariates = {
            name: replace(it, column=column)
            for (name, it), column in zip(whole.covariates.items(), others, strict=False)
        }
        return replace(
            whole, reported=np.where(self._outcome.gaps, outcome.values, whole.reported), covariates=covariates
        )

    def _strata(self) -> Floats:
        """Those whose level is missing make a stratum of their own."""
        if not isinstance(self.settings, Cmh | Cox) or not self.settings.strata:
            return np.zeros(len(self.cohort.subjects))
        columns = {name: self.cohort.grouped(name, it).column for name, it in self.settings.strata.items()}
        for name, column in columns.items():
            if unknown := int(column.gaps[self.analysed].sum()):
                said = self.cohort.protocol.names.field(name)
                self.cohort.remark(f"{said} is not known for {unknown:,}, who are taken as one more level of it.")
        levels = np.column_stack([it.filled(-1).values for it in columns.values()])
        return np.unique(levels, axis=0, return_inverse=True)[1].ravel().astype(float)


def _carried(subject: Subject, names: list[str]) -> Scalar | None:
    """A reading counts even if it is provisional, so the endpoint's own assessment before its window can be carried."""
    for name in names:
        reading = subject.record.readings.get(name)
        if (value := reading.report.value if reading else subject.enrolment.baseline.get(name)) is not None:
            return value
    return None

"""Fills the gaps visit by visit, and adds the visits up to each participant's QALYs and costs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trialwatch.analysis.comparative.cohort import Factor
from trialwatch.analysis.comparative.completing import Filling
from trialwatch.analysis.comparative.sample import Sample, Scale
from trialwatch.analysis.comparative.wording import sides
from trialwatch.analysis.economics import reading
from trialwatch.analysis.economics.reading import YEAR, Followed
from trialwatch.protocol.analyses.comparative.imputation import Step
from trialwatch.protocol.analyses.dose import LENGTHS
from trialwatch.protocol.analyses.economics import Costs, Economic, Series, Utilities
from trialwatch.stats.crossing import Floats
from trialwatch.stats.economics import cost_weights, utility_weights
from trialwatch.stats.fitting import NotEstimable
from trialwatch.stats.imputation import Column, Mask, by_chained_equations

BASELINE = "baseline utility"


@dataclass(slots=True)
class Visit:
    """One series at one time."""

    series: Series
    endpoint: str
    time: float  # in the analysis's unit
    observed: Column
    owed: Mask  # death has made the others 0
    filled: Column

    @property
    def lacking(self) -> Mask:
        return self.filled.gaps & self.owed


@dataclass(frozen=True, slots=True)
class Completed:
    """Those analysed, with nothing missing."""

    outcomes: Mapping[str, Sample]  # "qalys" and "cost", each with its own covariates
    utilities: Floats  # [participant, visit], from the baseline
    used: Mapping[str, Floats]  # by item, in its own units
    costs: Mapping[str, Floats]  # by item, discounted


class VisitCompletion(Filling):
    cohort: Followed
    settings: Economic

    def __init__(self, cohort: Followed) -> None:
        settings = cohort.settings
        super().__init__(cohort, settings.covariates, settings.missing_covariates)
        self.lived = np.array([reading.years_lived(it.record) for it in cohort.subjects], dtype=float)
        self.died = self.lived <= settings.at[-1] * LENGTHS[settings.unit] / YEAR
        reading.note_the_reading(cohort, self.lived)
        self.visits = [self._baseline(settings.valued)] if settings.valued else []
        self.visits += [visit for series in settings.series.values() for visit in self._visits(series)]
        self._bills = reading.bills(cohort)
        lacking = np.any([it.lacking for it in self.visits], axis=0)
        self._settle(~lacking | self.imputed.get("multiple", False))

    def completed(self) -> list[Completed]:
        """One, or one for each imputation."""
        self._require_utilities()
        names = sides(self.settings, self.cohort.protocol.names.in_sentence)
        arms = {name: self.cohort.treated == side for name, side in zip(names, (True, False), strict=True)}
        for name, members in arms.items():
            for visit in self.visits:
                if (visit.lacking & members).any() and visit.filled.gaps[members].all():
                    raise NotEstimable(f"Nobody in {name} has a value of {visit.endpoint} at {self.when(visit)}.")
            if (self.analysed & members).sum() < 2:
                raise NotEstimable(f"Fewer than two in {name} can be analysed.")
        covariates, values = self._covariates_filled_once(), np.column_stack([it.filled.values for it in self.visits])
        if not any((it.lacking & self.analysed).any() for it in self.visits):
            return [self._added_up(values, covariates)]
        using = [name for name in self.settings.impute[-1].using if name not in covariates]
        helpers = [*(it.column for it in covariates.values()), *self._predictors(using)]
        helpers += [Column(self.died.astype(float), "category"), Column(np.where(self.died, self.lived, 0), "number")]
        every = " and ".join(["utility"] * bool(self.settings.valued) + ["costs"] * bool(self.settings.costed))
        own = f"the same arm's {every} at every visit; whether and when each participant died"
        self._note_the_model(own, [*covariates, *using])
        draws = (self._drawn(values, helpers, arms) for _ in range(self.settings.imputations))
        return [self._added_up(it, covariates) for it in draws]

    def when(self, visit: Visit) -> str:
        unit = self.settings.unit.removesuffix("s")
        return f"{unit} {visit.time:g}" if visit.time else "baseline"

    def _baseline(self, utilities: Utilities) -> Visit:
        values = [reading.at_baseline(utilities, it.record) for it in self.cohort.subjects]
        observed = filled = Column(np.array(values, dtype=float), "number")
        name = utilities.baseline or utilities.endpoints[0]
        if (stated := utilities.stated_baseline) is not None:
            filled = observed.filled(stated)
            whom = f"{observed.gaps.sum():,} who have none" if utilities.baseline else "everyone"
            self.cohort.remark(f"Utility at baseline is taken to be {stated:g} for {whom}.")
        # Other steps would set the arms apart before they were treated.
        steps = [it for it in self.settings.impute if it.method == "multiple"]
        for step in steps + [Step(method="mean")] * (not steps and self._policy != "leave_out"):
            filled = self._taken(step, filled, observed, utilities.endpoints[0])
        return Visit(utilities, name, 0, observed, np.ones(len(values), dtype=bool), filled)

    def _visits(self, series: Series) -> list[Visit]:
        settings, names = self.settings, reading.endpoints_by_visit(self.settings, series)
        values = np.array([reading.reported(settings, series, it.record) for it in self.cohort.subjects])
        values, owed = values.reshape(-1, len(names)), reading.owed(settings, series, self.lived)
        if isinstance(series, Utilities):
            if count := int((np.nan_to_num(values[~owed]) != 0).sum()):
                self.cohort.warnings.append(
                    f"Utilities that count as 0, because their visit is due after the death: {count:,}. "
                    "Check the dates of those deaths."
                )
            values = np.where(owed, values, np.nan)
        elif count := int((values < 0).sum()):
            said = ", ".join(map(self.cohort.protocol.names.in_sentence.endpoint, series.endpoints))
            self.cohort.warnings.append(f"Values of {said} that are below 0, and are counted: {count:,}. Check them.")
        visits = []
        for index, (name, time) in enumerate(zip(names, series.at or settings.at, strict=True)):
            observed = filled = Column(values[:, index], "number")
            for step in (*series.impute, *settings.impute):
                forwards = step.model_copy(
                    update={"earlier": [it for it in step.earlier if it not in names[index + 1 :]]}
                )
                # An item that nobody used before one visit can still be given its fixed value there.
                basis = Column(np.fmax.reduce(values, axis=1), "number") if step.method == "value" else observed
                filled = self._taken(forwards, filled, basis, name, owed=owed[:, index])
            visits.append(Visit(series, name, time, observed, owed[:, index], filled))
        return visits

    def _require_utilities(self) -> None:
        for visit in self.visits:
            known = visit.filled.known
            if isinstance(visit.series, Utilities) and (odd := known[(known > 1 + 1e-9) | (known < -2)]).size:
                raise NotEstimable(
                    f"A utility lies between -2 and 1, but {visit.endpoint} has {odd[0]:g} at {self.when(visit)}. "
                    "Correct it, or name an endpoint on which 1 is full health and 0 is death."
                )

    def _drawn(self, values: Floats, helpers: Sequence[Column], arms: Mapping[str, Mask]) -> Floats:
        """Each arm by itself. What death has made 0 is a gap here, so that the dead are no donors to the living."""
        drawn = values.copy()
        for name, members in arms.items():
            rows, places = np.flatnonzero(members), np.flatnonzero(~np.isnan(values[members]).all(axis=0))
            columns = [Column(values[rows, place], "number") for place in places]
            columns += [own for it in helpers if len((own := it.among(members)).known)]
            try:
                found = by_chained_equations(columns, self._random)
            except NotEstimable as obstacle:
                raise NotEstimable(f"Imputation failed in {name}. {obstacle}") from None
            drawn[np.ix_(rows, places)] = np.column_stack([it.values for it in found[: len(places)]])
        return np.where(np.column_stack([it.lacking for it in self.visits]), drawn, values)

    def _added_up(self, values: Floats, covariates: Mapping[str, Factor]) -> Completed:
        settings, kept = self.settings, self.analysed
        values, outcomes, used, costs = np.nan_to_num(values), {}, {}, {}

        def of(series: Series | None) -> Floats:
            return values[:, [it.series is series for it in self.visits]]

        if utilities := settings.valued:
            qalys = (of(utilities) * self._weights(utility_weights, utilities, utilities)).sum(axis=1)
            terms = {name: covariates[name] for name in settings.adjust_for if name != utilities.baseline}
            if np.ptp(values[kept, 0]):
                terms = {BASELINE: Factor(Column(values[:, 0], "number"))} | terms
            outcomes["qalys"] = self._sample(qalys, terms)
        if plan := settings.costed:
            total = np.where(
                self.cohort.treated, *(plan.by_arm.get(it, 0) for it in (settings.treated, settings.control))
            )
            for name, item in plan.items.items():
                units, cost = of(item), of(item) * self._weights(cost_weights, item, plan)
                if item.are_bills:  # what is imputed for the period of a withdrawal is at least what had been billed
                    billed, discounted = self._bills[name]
                    is_more = np.column_stack([it.observed.gaps for it in self.visits if it.series is item])
                    is_more &= units > billed
                    units, cost = np.where(is_more, units, billed), np.where(is_more, cost, discounted)
                cost = cost.sum(axis=1) * (1 if item.price is None else item.price)
                total, used[name], costs[name] = total + cost, units.sum(axis=1)[kept], cost[kept]
            outcomes["cost"] = self._sample(total, covariates)
        return Completed(outcomes, of(settings.valued)[kept], used, costs)

    def _weights(
        self, method: Callable[[Sequence[float], float, float], Floats], series: Series, part: Utilities | Costs
    ) -> Floats:
        years, rate = reading.years_of(self.settings, series), self.settings.rate_of(part)
        lives, places = np.unique(self.lived, return_inverse=True)
        return np.array([method(years, life, rate) for life in lives.tolist()])[places]

    def _sample(self, outcomes: Floats, covariates: Mapping[str, Factor]) -> Sample:
        scale, n = Scale(self.cohort.protocol, self.visits[-1].endpoint, []), len(outcomes)
        return Sample(scale, self.cohort.treated, outcomes, covariates, np.zeros(n), np.empty((n, 0))).among(
            self.analysed
        )

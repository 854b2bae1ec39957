"""The laboratory results and vital signs of a scenario. Each is log-normal, in multiples of its upper limit."""

from collections.abc import Iterator
from datetime import timedelta
from math import log1p, prod, sqrt
from random import Random
from typing import Annotated, Any

from pydantic import Field

from trialwatch.protocol.events import Enrolment, LabResult
from trialwatch.protocol.fields import Duration, Label, Model
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.simulation.departures import BY_GROUP, Risk, check_groups

Multiple = Annotated[float, Field(gt=0, le=1e4)]
Variation = Annotated[float, Field(ge=0, le=3)]  # a coefficient of variation
Limit = Annotated[float, Field(gt=0, le=1e6)]


class Analyte(Model):
    median: Multiple  # at baseline, and afterwards wherever `arms` gives no other
    arms: dict[Label, Multiple] = Field(default={}, validation_alias=BY_GROUP)
    cv_between: Variation
    cv_within: Variation
    upper_limit: Limit = 1
    lower_limit: Limit | None = None
    unit: Label | None = None
    specimen: Label | None = None
    vital_sign: bool = False

    def is_abnormal(self, value: float) -> bool:
        return not (self.lower_limit or 0) <= value <= self.upper_limit


class Injury(Risk):
    """It moves several analytes together, as an injury to the liver does."""

    multiplies: Annotated[dict[Label, Multiple], Field(min_length=1)]
    lasts: Duration | None = None  # by default, past the last visit


class Laboratory(Model):
    visits: Annotated[list[Duration], Field(min_length=1, max_length=200)]  # after enrolment, when baseline is taken
    analytes: Annotated[dict[Label, Analyte], Field(min_length=1, max_length=100)]
    injuries: dict[Label, Injury] = {}
    repeat_after: Duration | None = None  # a visit with an abnormal result is repeated once, so much later

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        if not self.visits[0] or self.visits != sorted(set(self.visits)):
            yield Problem(("visits",), "should be in order, each once, and after 0d, when the baseline is taken")
        if self.repeat_after == timedelta(0):
            yield Problem(("repeat_after",), "should be longer than 0")
        for name, analyte in self.analytes.items():
            yield from (it.under("analytes", name) for it in check_groups(analyte.arms, protocol))
            if analyte.lower_limit and analyte.lower_limit >= analyte.upper_limit:
                yield Problem(("analytes", name, "lower_limit"), "should be below `upper_limit`, which is 1 by default")
        for name, injury in self.injuries.items():
            yield from (it.under("injuries", name) for it in check_groups(injury.arms, protocol))
            for unknown in (it for it in injury.multiplies if it not in self.analytes):
                yield Problem(
                    ("injuries", name, "multiplies", unknown), not_among(unknown, "an analyte", self.analytes)
                )

    def results(self, enrolment: Enrolment, group: str, luck: Random) -> Iterator[LabResult]:
        """Of one participant, on the arm or dose that they received."""
        subject = _Subject(self, enrolment, group, luck)
        yield from subject.tested("baseline", None)
        for number, after in enumerate(self.visits, 1):
            yield from (found := subject.tested(f"visit/{number}", after))
            abnormal = any(self.analytes[it.analyte].is_abnormal(it.value or 0) for it in found)
            if abnormal and self.repeat_after and after + self.repeat_after not in self.visits:
                yield from subject.tested(f"repeat/{number}", after + self.repeat_after)

    def assumptions(self) -> Iterator[str]:
        yield (
            "Laboratory results are log-normal, with a baseline at enrolment and none missing. Analytes are "
            "independent but for `injuries`, and no result depends on an adverse event or an outcome."
        )


class _Subject:
    """One participant's own levels, and the injuries that befall them."""

    def __init__(self, laboratory: Laboratory, enrolment: Enrolment, group: str, luck: Random) -> None:
        self._analytes, self._enrolment, self._group, self._luck = laboratory.analytes, enrolment, group, luck
        self._own = {name: self._scatter(it.cv_between) for name, it in laboratory.analytes.items()}
        drawn = ((it, luck.random(), luck.random() * it.within) for it in laboratory.injuries.values())
        self._injuries = [(it, onset) for it, draw, onset in drawn if draw < it.arms.get(group, it.rate)]

    def tested(self, occasion: str, after: timedelta | None) -> list[LabResult]:
        """At baseline, if `after` is None."""
        name, found = self._enrolment.participant, []
        who: dict[str, Any] = {"participant": name, "site": self._enrolment.site, "is_baseline": after is None}
        who["occurred_at"] = self._enrolment.occurred_at + (after or timedelta(0))
        for analyte, model in self._analytes.items():
            median = model.median if after is None else self._median(analyte, after)
            value = model.upper_limit * median * self._own[analyte] * self._scatter(model.cv_within)
            about = {
                key: getattr(model, key) for key in ("upper_limit", "lower_limit", "unit", "specimen", "vital_sign")
            }
            reported = float(f"{value:.5g}")
            found.append(LabResult(id=f"{name}/{occasion}/{analyte}", analyte=analyte, value=reported, **about, **who))
        return found

    def _median(self, analyte: str, after: timedelta) -> float:
        model = self._analytes[analyte]
        active = (it for it, onset in self._injuries if onset <= after and (not it.lasts or after < onset + it.lasts))
        return model.arms.get(self._group, model.median) * prod(it.multiplies.get(analyte, 1) for it in active)

    def _scatter(self, variation: float) -> float:
        return self._luck.lognormvariate(0, sqrt(log1p(variation**2)))

"""What is measured on a participant (baseline fields and endpoints), and conditions on those values."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from functools import cached_property
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from trialwatch.protocol.criteria.conditions import SafetyCriteria
from trialwatch.protocol.fields import Days, Duration, Label, Model, Name, Scalar, distinct
from trialwatch.protocol.problems import Problem, not_among, quoted

Levels = Annotated[list[Scalar], Field(min_length=2, max_length=200), AfterValidator(distinct)]
Range = Annotated[list[float | None], Field(min_length=2, max_length=2)]


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


class Variable(Model):
    type: str
    levels: Levels | None = None
    label: Label | None = Field(default=None, description="What pages and reports call it, in place of its name.")
    level_labels: list[Label] | None = Field(default=None, description="What each level means, in the same order.")
    unit: Label | None = Field(default=None, description="What a number is measured in, such as mL.")
    range: Range | None = Field(default=None, description="The lowest and highest possible number; null is open.")
    scored_by: Name | None = Field(default=None, description="The questionnaire whose answers are reported for it.")

    @property
    def meaning(self) -> object:
        """What no amendment may change. A label is only what people read, but a unit is part of every value."""
        return self.model_copy(update={"label": None, "level_labels": None, "range": None})

    @property
    def numeric(self) -> bool:
        return self.type == "number" or (self.levels is not None and all(map(is_number, self.levels)))

    @cached_property
    def yes_or_no(self) -> bool:
        return self.type in ("binary", "time_to_event")

    def fault_in(self, value: Scalar) -> str | None:
        """Why this is not a value of the variable, if it is not."""
        if self.levels is not None:
            known = any(value == level and is_number(value) == is_number(level) for level in self.levels)
            return None if known else not_among(value, "one of its levels", map(repr, self.levels))
        if self.yes_or_no:
            return None if value in (False, True) else f"{quoted(value)} is not a yes or no; use true or false"
        return None if is_number(value) else f"{quoted(value)} is not a number; send one, without quotes"

    def in_range(self, value: Scalar | None) -> bool:
        if self.range is None or not isinstance(value, int | float):
            return True
        low, high = self.range
        return (low is None or value >= low) and (high is None or value <= high)

    @property
    def range_in_words(self) -> str:
        low, high = (None if end is None else f"{end:.15g}" for end in self.range or (None, None))
        return f"{low} to {high}" if low and high else f"{low} or more" if low else f"{high} or less"

    def out_of_range(self, value: Scalar | None) -> str | None:
        return None if self.in_range(value) else f"{value} is outside its range, {self.range_in_words}; check it"

    def check(self) -> Iterator[Problem]:
        low, high = self.range or (None, None)
        if self.range and self.type != "number":
            yield Problem(("range",), "applies only to type number; remove it")
        elif self.range and (low == high or (low is not None and high is not None and low > high)):
            yield Problem(("range",), "should be [lowest, highest], with null for an end that is open")
        if (self.type in ("category", "ordinal")) != (self.levels is not None):
            advice = f"do not apply to type {self.type}; remove them" if self.levels else "are required; list them"
            yield Problem(("levels",), advice)
        if self.level_labels is not None and len(self.level_labels) != len(self.levels or ()):
            yield Problem(("level_labels",), "should have one label for each of `levels`, in the same order")
        if self.unit and not self.numeric:
            yield Problem(("unit",), "applies only to numbers; remove it")


class BaselineField(Variable):
    type: Literal["number", "binary", "category"]


class Condition(Model):
    """Every test that is given must hold."""

    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    below: float | None = None
    one_of: Annotated[list[Scalar], Field(min_length=1)] | None = None

    def holds(self, value: Scalar | None) -> bool:
        if value is None or (self.one_of is not None and value not in self.one_of):
            return False
        return isinstance(value, str) or (
            (self.above is None or value > self.above)
            and (self.at_least is None or value >= self.at_least)
            and (self.at_most is None or value <= self.at_most)
            and (self.below is None or value < self.below)
        )

    def check(self, variable: Variable) -> Iterator[Problem]:
        tests = self.model_dump(exclude_none=True)
        if not tests:
            yield Problem((), "tests nothing; give above, at_least, at_most, below or one_of")
        if not variable.numeric:
            yield from (Problem((test,), "needs numbers; use one_of") for test in tests if test != "one_of")
        yield from (Problem(("one_of",), fault) for value in self.one_of or () if (fault := variable.fault_in(value)))


# An endpoint that is made from others takes these from them.
TIMING_KEYS = frozenset({"window", "tolerance", "flag_outside", "after_window", "final", "repeated"})


class Endpoint(Variable, SafetyCriteria):
    """A time to event is reported as a dated yes (it happened then) or no (it had not happened by then).

    With `adverse_event` or `laboratory`, a binary one is yes if they are met within its window.
    """

    type: Literal["binary", "ordinal", "number", "time_to_event"]
    better: Literal["lower", "higher", "longer", "shorter"] | None = None
    window: Duration | None = None
    tolerance: Duration = timedelta(0)
    flag_outside: Duration | None = None
    after_window: Literal["counts", "missing"] = Field(
        default="counts", description="What becomes of a value that is dated after the window and its tolerance."
    )
    final: list[Scalar] = []
    repeated: Literal["worst", "best", "latest", "first"] | None = Field(
        default=None, description="It is measured more than once, and this is the value that counts."
    )
    source: Name | None = Field(default=None, alias="from")
    where: Condition | None = None
    first_of: Annotated[list[Name], Field(min_length=2, max_length=20), AfterValidator(distinct)] | None = Field(
        default=None, description="It is a composite, whose event is the first of these endpoints' events."
    )

    @property
    def meaning(self) -> object:
        kept = self.model_copy(update=dict.fromkeys(["label", "level_labels", "range", "repeated", "after_window"]))
        return kept, self.in_days, self.criteria_in_words

    @cached_property
    def in_days(self) -> bool:
        """Whether its time is counted in calendar days, as it is unless the window is in hours or less."""
        return self.window is None or isinstance(self.window, Days)

    @cached_property
    def opens(self) -> timedelta:
        """From this long after enrolment, an assessment is the final one."""
        return self.window - self.tolerance if self.window else timedelta(0)

    @cached_property
    def closes(self) -> timedelta | None:
        """Later than this after enrolment, a missing assessment is overdue."""
        return None if self.window is None else self.window + self.tolerance

    @property
    def directions(self) -> tuple[str, str]:
        """What `better` may be. "Higher" could mean a time or a hazard, so a time to event has its own words."""
        return ("longer", "shorter") if self.type == "time_to_event" else ("higher", "lower")

    @cached_property
    def expected_span(self) -> tuple[timedelta, timedelta] | None:
        """When a final assessment raises no query. With no tolerance none could be on time, so there is no span."""
        leeway = self.tolerance if self.flag_outside is None else self.flag_outside
        if self.window is None or not self.tolerance or self.type == "time_to_event":
            return None
        return self.window - leeway, self.window + leeway

    def badness(self, value: Scalar) -> float:
        """Larger is worse."""
        size = self.levels.index(value) if self.levels else float(value)
        return -size if self.better == "higher" else size

    def can_merge(self, runs: Sequence[list[Scalar]]) -> bool:
        """Whether each run is of neighbouring levels, in order, and no level is in two."""
        levels, merged = self.levels or [], [level for run in runs for level in run]
        neighbours = [levels[start : start + len(run)] for run in runs for start in range(len(levels))]
        return len(set(merged)) == len(merged) and all(run in neighbours for run in runs)

    def final_at_once(self, value: Scalar) -> bool:
        return value in self.final or (self.yes_or_no and bool(value))

    def check(self) -> Iterator[Problem]:
        yield from super().check()
        if self.tolerance > (self.window or timedelta(0)):
            yield Problem(("tolerance",), "needs a window at least as long; add or lengthen `window`")
        if self.better not in (None, *self.directions):
            yield Problem(("better",), f"should be {' or '.join(self.directions)} for type {self.type}")
        if self.repeated in ("worst", "best") and self.better is None and not self.source:
            advice = "add `better: lower` or `better: higher`"
            yield Problem(("repeated",), f"cannot tell which value is {self.repeated}; {advice}")
        if self.type == "time_to_event":
            for key in sorted(self.model_fields_set & {"final", "flag_outside", "repeated", "after_window"}):
                yield Problem((key,), "does not apply to a time to event; remove it")
        elif self.flag_outside is not None and not self.source and self.flag_outside >= self.tolerance:
            yield Problem(("flag_outside",), "should be shorter than `tolerance`; shorten it, or remove it")
        elif self.after_window == "missing" and not (self.tolerance or self.source or self.first_of):
            yield Problem(("after_window",), "needs a `tolerance`, or a value one day late would be lost; add one")
        yield from (Problem(("final",), fault) for value in self.final if (fault := self.fault_in(value)))
        if self.levels and self.numeric and self.levels != sorted(self.levels):
            yield Problem(("levels",), "should be listed from lowest to highest")
        if (self.source is None) != (self.where is None):
            yield Problem(("from",), "and `where` go together; give both or neither")
        yield from (Problem(("final",), fault) for value in self.final if (fault := self.out_of_range(value)))
        if self.has_criteria:
            yield from self._check_derivation()
        if (self.source or self.has_criteria) and self.type != "binary":
            yield Problem(("type",), "should be binary for a derived endpoint")
        if self.source:
            for key in sorted(self.model_fields_set & TIMING_KEYS):
                yield Problem((key,), f"comes from {self.source}; set it there")

    def _check_derivation(self) -> Iterator[Problem]:
        if self.window is None:
            yield Problem(("window",), "is required, so that the endpoint can become no when it ends; add it")
        keys = {"from": self.source, "final": self.final, "repeated": self.repeated}
        for key, given in (keys | {"after_window": self.after_window == "missing"}).items():
            if given:
                yield Problem((key,), "does not go with `adverse_event` or `laboratory`; remove it")

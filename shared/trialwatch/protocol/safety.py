"""The protocol's `safety` section: what a case sheet says of the trial, and which reactions are expected."""

from collections.abc import Iterator, Mapping
from datetime import date
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from trialwatch.protocol.calendar import whole_date
from trialwatch.protocol.fields import Label, Model, Name, Prose, distinct
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.variables import BaselineField


class ExpectedReaction(Model):
    term: Label
    up_to_grade: Annotated[int, Field(ge=1, le=5)] | None = None
    life_threatening: bool = Field(default=False, description="It is expected even when it threatens life.")
    fatal: bool = Field(default=False, description="It is expected even when it is fatal.")


def _in_full(content: Any) -> Any:
    return {"term": content} if isinstance(content, str) else content


class Reference(Model):
    """One version of the reference safety information."""

    version: Label
    since: Annotated[date, BeforeValidator(lambda it: whole_date(it) or it)] | None = Field(
        default=None, description="The first day of onset to which it applies. The first version needs none."
    )
    expected: list[
        Annotated[ExpectedReaction, BeforeValidator(_in_full, json_schema_input_type=ExpectedReaction | str)]
    ]


class Safety(Model):
    product: Label | None = Field(default=None, description="The investigational product's name.")
    indication: Label | None = None
    route: Label | None = Field(default=None, description="Of administration.")
    sponsor: Prose | None = Field(default=None, description="The sponsor's name and address.")
    age: Name | None = Field(default=None, description="The baseline field with the age, if it is not called `age`.")
    sex: Name | None = Field(default=None, description="The same for `sex`.")
    country: Name | None = Field(default=None, description="The same for `country`.")
    recipients: Annotated[list[Label], AfterValidator(distinct)] = Field(
        default=[], description="A report stays due until each of these has had it."
    )
    reference: list[Reference] = Field(default=[], description="The reference safety information, oldest first.")

    def reference_on(self, day: date) -> Reference | None:
        return next((it for it in reversed(self.reference) if it.since is None or it.since <= day), None)

    def check(self, baseline: Mapping[str, BaselineField]) -> Iterator[Problem]:
        for key in ("age", "sex", "country"):
            if (name := getattr(self, key)) and name not in baseline:
                yield Problem((key,), not_among(name, "a baseline field", baseline))
        for index, (earlier, later) in enumerate(pairwise(self.reference), start=1):
            if later.since is None or later.since <= (earlier.since or date.min):
                yield Problem(("reference", index, "since"), f"should be a date after {earlier.version} began")
        for index, reference in enumerate(self.reference):
            terms = [it.term.casefold() for it in reference.expected]
            for place, reaction in enumerate(reference.expected):
                path, needed = ("reference", index, "expected", place), 5 if reaction.fatal else 4
                if terms.index(terms[place]) < place:
                    yield Problem(path, f"lists {reaction.term} a second time; keep one")
                if (reaction.fatal or reaction.life_threatening) and (reaction.up_to_grade or 5) < needed:
                    yield Problem((*path, "up_to_grade"), f"is below {needed}, which is listed as expected; remove it")

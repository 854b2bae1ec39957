"""What an amendment would change, as it is shown to those who decide on it."""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise

import yaml
from pydantic import BaseModel, Field

from trialwatch.conduct.amendments import Change, redesigns, resized_alone, without_resize
from trialwatch.conduct.cautions import cautions_from_plan
from trialwatch.conduct.cautions.caution import NOT_ALLOWED_FOR, listed
from trialwatch.conduct.cautions.planned import efficacy_rules
from trialwatch.conduct.drivers.doses.driver import DoseDriver
from trialwatch.conduct.status import status_of
from trialwatch.conduct.trial import Trial
from trialwatch.edc.mapping import mapped_columns
from trialwatch.edc.mapping.layout import Layout
from trialwatch.protocol.dose_order import falling_amounts
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import SEES_OPEN_LABEL
from trialwatch.protocol.text import capital
from trialwatch.rules.doses import dose_rules_of
from trialwatch.rules.judgement import Table, for_the_blinded

_WEIGHTED = (
    "A rule that has had one keeps the weights and boundaries first planned, whatever the new tables show, and so "
    "holds alpha. Planned analyses are not adjusted."
)


class Preview(BaseModel):
    """Drawn from the two protocols and from open-label rules alone, so it is the same whatever the results by arm."""

    changes: list[Change]
    tables: dict[str, list[Table]] = Field(description="The decision tables of each new or changed rule.")
    dose_advice: dict[str, dict[str, str]] = Field(description="An open-label rule's running view, before and after.")
    warnings: list[str] = Field(default=[], description="What could make the amended trial's results mislead.")


def preview_of(trial: Trial, new: Protocol, differences: list[Change]) -> Preview:
    old = trial.protocol
    given_doses = dose_rules_of(new) if new.doses != old.doses else {}
    changed = [
        name for name, it in new.rules.items() if (it != old.rules.get(name) or name in given_doses) and not it.retired
    ]
    open_label = [name for name in changed if name in trial.rules and new.audience_of(name) == SEES_OPEN_LABEL]
    state = trial.snapshot()
    amended = Trial(new, replace(state, memories=deepcopy(state.memories)))  # it is only read
    before, after = (status_of(it, open_label).rules for it in (trial, amended))
    unstarted = Trial(new).rules
    return Preview(
        changes=differences,
        tables={name: for_the_blinded(unstarted[name].tables()) for name in changed},
        dose_advice={name: {"before": before[name].reason, "after": after[name].reason} for name in open_label},
        warnings=list(_warnings(trial, new)),
    )


def _warnings(trial: Trial, new: Protocol) -> Iterator[str]:
    """Whether a look has been taken is not for the sponsor to know, so any enrolment is enough."""
    yield from (caution.text for caution in cautions_from_plan(new))
    if new.doses != trial.protocol.doses:
        yield from (capital(f"{it.message}.") for it in falling_amounts(new.doses, new.order))
        yield from _inserted(trial, new)
    if trial.state.enrolled and efficacy_rules(trial.protocol) and (changed := list(redesigns(trial.protocol, new))):
        follows = _WEIGHTED if resized_alone(trial.protocol, new) else NOT_ALLOWED_FOR
        yield f"This version has {listed(changed)}, perhaps after an unblinded interim analysis. {follows}"
    for name in without_resize(trial.protocol, new) if trial.state.enrolled else ():
        limit = f"{new.max_participants:,}" if new.max_participants else "no limit"
        yield (
            f"Rule {name} loses `resize`. Its looks will be at {efficacy_rules(new)[name].looks}, in place of any size "
            f"that has been set or proposed, and enrolment can go on to {limit}."
        )
    for name, source in new.sources.items():
        before = trial.protocol.sources.get(name)
        if before and source.format != "redcap":  # which is fetched again unasked
            added = mapped_columns(source, new) - mapped_columns(before, trial.protocol)
            if columns := sorted(added - Layout(source, new).guessed):
                yield (
                    f"Source {name} now maps {listed(columns)}. What it sent there before was not kept, unless its "
                    "message is in quarantine, so have those data sent again."
                )


def _inserted(trial: Trial, new: Protocol) -> Iterator[str]:
    named, inserted = new.names.in_sentence.dose, False
    for level, above in pairwise(new.order.levels):
        if level > len(trial.protocol.doses) and level > min(new.order.levels[new.order.rank(level) :]):
            inserted = True
            yield (
                f"{capital(named(level))} is inserted below {named(above)}. No dose changes its number, so sites and "
                f"the EDC must report the new one as level {level}, or by its label."
            )
    if inserted and any(isinstance(it, DoseDriver) and it.open_cohorts for it in trial.rules.values()):
        yield "A cohort has begun. It is finished at its dose, unless `override` chooses another."


def as_written(value: object) -> str:
    """One side of a change, in the protocol's own notation and with every digit."""
    if value is None:
        return "not set"
    listed = yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=math.inf)
    return listed.strip()[1:-1]

"""Endpoints that may record deaths, although the protocol does not say that they do."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.variables import Endpoint

SURVIVING = re.compile(r"surviv|alive|free|without|(?<![a-z])(no|not|os|[pder]fs)(?![a-z])", re.I)
_ONLY_DEATH = re.compile(
    r"(all.cause.|time.to.|overall.)?(deaths?|died|dead|mortality|survival|os)(.?(by|at|day|d)?.?(day.?)?\d+\w*)?", re.I
)
_OF_DEATH = re.compile(r"(?<![a-z])(deaths?|died|dead|deceased|mortality|fatal|vital|alive|surviv\w*)(?![a-z])", re.I)
_RANKIN = re.compile(r"(?<![a-z])mrs(?![a-z])|rankin", re.I)


class Suspect(NamedTuple):
    name: str
    level: Scalar | None  # which is death; without one, a yes is
    is_likely: bool  # its name or its levels say so; otherwise it is only of the right shape
    advice: str


def may_record_deaths(protocol: Protocol) -> Iterator[Suspect]:
    for name, endpoint in protocol.endpoints.items():
        said = f"{name} {endpoint.label or ''}"
        if endpoint.type == "ordinal" and (level := _level_of_death(endpoint, said)) is not None:
            add = f"add the endpoint `death: {{type: binary, from: {name}, where: {{one_of: [{level}]}}}}`"
            yield Suspect(name, level, True, f"If its level {level} is death, {add}.")
        elif endpoint.type == "binary" and SURVIVING.search(said):
            if _OF_DEATH.search(said) and endpoint.source is None:
                yield Suspect(name, False, False, "If its no is a death, report each under an endpoint called `death`.")
        elif endpoint.yes_or_no and not endpoint.first_of:
            is_likely = bool(_ONLY_DEATH.fullmatch(name))
            if (
                is_likely
                or _OF_DEATH.search(said)
                or (endpoint.type == "time_to_event" and endpoint.better != "shorter")
            ):
                yield Suspect(name, None, is_likely, f"If its yes is a death, write `clocks: {{death: {name}}}`.")


def _level_of_death(scale: Endpoint, said: str) -> Scalar | None:
    levels = scale.levels or []
    if 6 in levels and _RANKIN.search(said):
        return 6
    labelled = zip(levels, scale.level_labels or levels, strict=True)
    return next((level for level, label in labelled if _ONLY_DEATH.fullmatch(str(label))), None)

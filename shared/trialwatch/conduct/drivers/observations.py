"""Keeps a design's observations as cells of a tally, which can be saved, and reads them back."""

import json
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from functools import cache, lru_cache
from typing import Any

from pydantic import TypeAdapter
from pydantic_core import to_json

from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Tally
from trialwatch.rules.design import EVERYONE, ByArm, ObservingDesign

adapter_for: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def arm_counted(design: ObservingDesign[Any, Any], record: ParticipantRecord) -> str | None:
    if not (arms := design.arms):
        return EVERYONE
    return record.arm if record.arm in arms else None


def cell_of(design: ObservingDesign[Any, Any], arm: str, observation: Hashable, amount: int = 1) -> str:
    """An amount other than 1 follows the array. What cannot be read back fails now, long before its look."""
    cell = json.dumps([arm, observation], allow_nan=False)
    if _read(cell, design.observation_type)[1] != observation:
        raise TypeError("an observation would change on being saved; make it fit `observation_type`")
    return cell if amount == 1 else f"{cell}{amount:d}"


def as_saved(plan: object, plan_type: Any) -> Any:
    adapter = adapter_for(plan_type)
    saved = json.loads(to_json(adapter.dump_python(plan, mode="json", warnings=False), inf_nan_mode="null"))
    if adapter.validate_python(saved) != plan:
        raise TypeError("a plan would change on being saved; make it fit `plan_type`, with None for an infinite bound")
    return saved


def recount(tally: Tally, old: Iterable[str], new: Iterable[str]) -> None:
    """Take one participant's `old` cells out and put the `new` in, each by its amount."""
    for sign, cells in ((1, new), (-1, old)):
        for key, amount in map(_split, cells):
            tally[key] = tally.get(key, 0) + sign * amount
            if not tally[key]:
                del tally[key]


def observation_in(design: ObservingDesign[Any, Any], cell: str) -> Any:
    return _read(_split(cell)[0], design.observation_type)[1]


def by_arm(design: ObservingDesign[Any, Any], tally: Tally) -> ByArm[Any]:
    data: dict[str, Counter[Any]] = {arm: Counter() for arm in design.arms or (EVERYONE,)}
    for cell in _observed(tally):
        arm, observation = _read(cell, design.observation_type)
        data.setdefault(arm, Counter())[observation] += tally[cell]
    return data


def _split(cell: str) -> tuple[str, int]:
    if cell[0] != "[" or cell[-1] == "]":
        return cell, 1
    end = cell.rindex("]") + 1
    return cell[:end], int(cell[end:])


def _observed(tally: Tally) -> Iterable[str]:
    """In a fixed order, so that rounding repeats exactly. A driver's own cells are not JSON arrays."""
    return sorted(cell for cell in tally if cell.startswith("["))


@lru_cache(maxsize=65_536)
def _read(cell: str, observation_type: Any) -> tuple[str, Any]:
    arm, observation = json.loads(cell)
    return arm, adapter_for(observation_type).validate_python(observation)

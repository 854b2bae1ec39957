"""The protocol's `questionnaires` section: the items that are asked, and the table that makes a score of the answers.

Events carry the answers as a profile: text with one digit for each item, such as "11223".
"""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice, pairwise, product
from math import fsum
from random import Random
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from trialwatch.protocol.fields import Label, Model, Name, Scalar, distinct
from trialwatch.protocol.problems import Problem, not_among, quoted

UNANSWERED = "?"
_USUAL_FOR_UNANSWERED = "9"  # unless it is a level
_TABLES = ("decrements", "profiles", "sums")
_MOST_TRIED = 20_000
_PROFILE = re.compile(r"[0-9?]+")
_ROW = re.compile(r"""["']?([0-9]+)["']?(?:\s*[,;\t]\s*|\s+)["']?([-\u2212]?[0-9]*[.,]?[0-9]+)["']?""")

Answers = Sequence[int | None]  # by item


def _pasted(content: Any) -> Any:
    """Two columns of a spreadsheet, as text. They are then in the log with the rest of the protocol."""
    if not isinstance(content, str):
        return content
    if "\n" not in content.strip():
        raise ValueError("cannot name a file, which the log would not hold; write `|`, and paste the file's rows below")
    rows: dict[str, float] = {}
    for number, line in enumerate(map(str.strip, content.strip().splitlines()), 1):
        if found := _ROW.fullmatch(line):
            if found[1] in rows:
                raise ValueError(f"has {found[1]} twice, the second time in row {number}; keep one")
            rows[found[1]] = float(found[2].replace(",", ".").replace("\u2212", "-"))
        elif line and (number > 1 or line[0].isdigit()):  # the first may hold headings
            raise ValueError(f"row {number}, {quoted(line)}, should have two numbers: what is looked up, and its score")
    return rows


Table = Annotated[dict[str, float], BeforeValidator(_pasted, json_schema_input_type=dict[str, float] | str)]
Digits = Annotated[list[Annotated[int, Field(ge=0, le=9)]], Field(min_length=2), AfterValidator(distinct)]


class Questionnaire(Model):
    label: Label | None = None
    items: Annotated[list[Name], Field(min_length=1, max_length=60), AfterValidator(distinct)]
    levels: Digits = Field(description="The answers that every item can have.")
    level_labels: list[Label] | None = None
    decrements: dict[Name, list[float]] | None = Field(default=None, description="By item, the loss at each level.")
    full_health: float = Field(default=1, description="What the decrements are taken from.")
    constant: float = Field(default=0, description="Lost once, if any item is above the first level.")
    any_at_least: dict[str, float] = Field(default={}, description="By level: lost once, if any item reaches it.")
    profiles: Table | None = Field(default=None, description="The score of every profile, such as 11223.")
    sums: Table | None = Field(default=None, description="The score of every sum of the answers.")
    min_answered: int | None = Field(default=None, ge=1, description="With this many, a sum is prorated, rounding up.")
    dead: float | None = Field(default=None, description="The score from death on. It is 0 unless `sums` are used.")

    @property
    def meaning(self) -> object:
        """What no amendment may change. The log holds the answers, so a table can be mended."""
        return self.items, self.levels

    @property
    def score_of_the_dead(self) -> float | None:
        return self.dead if "dead" in self.model_fields_set or self.sums is not None else 0.0

    @cached_property
    def _by_mark(self) -> dict[str, int | None]:
        return {UNANSWERED: None, _USUAL_FOR_UNANSWERED: None} | {str(level): level for level in self.levels}

    def fault_in(self, value: Scalar) -> str | None:
        """Why this is not a profile, if it is not."""
        if not isinstance(value, str) or len(value) != len(self.items) or not _PROFILE.fullmatch(value):
            form = f"as text, with one digit for each of the {len(self.items)} items"
            return f'{quoted(value)} is not a set of answers; give them {form}, such as "{self.example}", and no score'
        faults = (self.fault_in_answer(item, mark) for item, mark in zip(self.items, value, strict=True))
        return next((f"in {quoted(value)}, {fault}" for fault in faults if fault), None)

    def fault_in_answer(self, item: str, mark: str) -> str | None:
        if mark in self._by_mark:
            return None
        return (
            f"{item} is {quoted(mark)}, but the table has levels {self.levels[0]} to {self.levels[-1]}; correct it, "
            "or check that the table is for this version of the questionnaire"
        )

    @property
    def example(self) -> str:
        return "".join(str(self.levels[place % len(self.levels)]) for place in range(len(self.items)))

    def answers_in(self, profile: Scalar) -> Answers:
        """Whatever is not a profile answers nothing, as may happen when a log is replayed under another protocol."""
        return [None] * len(self.items) if self.fault_in(profile) else [self._by_mark[it] for it in str(profile)]

    def profile_of(self, answers: Answers) -> str:
        return "".join(UNANSWERED if it is None else str(it) for it in answers)

    def score(self, profile: Scalar) -> float | None:
        """None if too few items are answered."""
        given, asked = [it for it in self.answers_in(profile) if it is not None], len(self.items)
        if len(given) < (self.min_answered or asked):
            return None
        if self.sums is not None:
            return self.sums[str(-(-sum(given) * asked // len(given)))]
        if self.profiles is not None:
            return self.profiles[str(profile)]
        assert self.decrements is not None
        first, worst = self.levels[0], max(given)
        losses = [self.decrements[item][level - first] for item, level in zip(self.items, given, strict=True)]
        losses += [self.constant] if worst > first else []
        losses += [loss for level, loss in self.any_at_least.items() if worst >= int(level)]
        return round(self.full_health - fsum(losses), 12)  # as a published look-up would have it

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and highest score of the living."""
        ends = (self.score(str(level) * len(self.items)) or 0 for level in self.levels)
        scores = list((self.sums or self.profiles or {}).values()) or list(ends)
        return min(scores), max(scores)

    def profile_near(self, score: float) -> str:
        """For made-up data: answers whose score is as near to this as can be."""
        place = bisect_left(self._ladder, (score, ""))
        return min(self._ladder[max(place - 1, 0) : place + 1], key=lambda it: abs(it[0] - score))[1]

    @cached_property
    def _ladder(self) -> list[tuple[float, str]]:
        asked, draw = len(self.items), Random(0)
        if self.sums is not None:
            tried = [[(total + place) // asked for place in range(asked)] for total in self._totals]
        elif len(self.levels) ** asked <= _MOST_TRIED:
            tried = list(map(list, product(self.levels, repeat=asked)))
        else:
            tried = [
                draw.choices(self.levels, [draw.random() for _ in self.levels], k=asked) for _ in range(_MOST_TRIED)
            ]
        return sorted((self.score(profile) or 0, profile) for profile in map(self.profile_of, tried))

    @property
    def _totals(self) -> range:
        return range(len(self.items) * self.levels[0], len(self.items) * self.levels[-1] + 1)

    def check(self) -> Iterator[Problem]:
        given = [key for key in _TABLES if getattr(self, key) is not None]
        if self.level_labels is not None and len(self.level_labels) != len(self.levels):
            yield Problem(("level_labels",), "should have one label for each of `levels`, in the same order")
        if any(after != before + 1 for before, after in pairwise(self.levels)):
            yield Problem(("levels",), "should rise one at a time, as in [1, 2, 3]; leave out a code for no answer")
        elif len(given) != 1:
            yield Problem(tuple(given[1:2]), "needs one table; give just one of `decrements`, `profiles` and `sums`")
        else:
            owners = dict.fromkeys(("full_health", "constant", "any_at_least"), "decrements") | {"min_answered": "sums"}
            for key in (key for key in owners if key in self.model_fields_set and owners[key] not in given):
                yield Problem((key,), f"applies only with `{owners[key]}`; remove it")
            yield from self._check_decrements() if self.decrements is not None else self._check_look_up(given[0])

    def _check_decrements(self) -> Iterator[Problem]:
        assert self.decrements is not None
        if lacking := [item for item in self.items if item not in self.decrements]:
            yield Problem(("decrements",), f"has nothing for {', '.join(lacking)}; give every item")
        for item, losses in self.decrements.items():
            if item not in self.items:
                yield Problem(("decrements", item), not_among(item, "an item", self.items))
            elif len(losses) != len(self.levels) or losses[0]:
                advice = f"one number for each of the {len(self.levels)} levels, starting with 0 for the first"
                yield Problem(("decrements", item), f"should have {advice}")
            elif any(after < before for before, after in pairwise(losses)):
                advice = "give each level's whole loss from the first level, with no minus sign"
                yield Problem(("decrements", item), f"falls from one level to the next; {advice}")
        if not 0 <= self.constant < self.full_health / 2:
            advice = "write it with no minus sign, and put a number that the losses are taken from in `full_health`"
            yield Problem(("constant",), f"is what is lost for having any problem; {advice}")
        above_first = [str(level) for level in self.levels[1:]]
        for level, loss in self.any_at_least.items():
            if level not in above_first:
                yield Problem(("any_at_least", level), not_among(level, "a level above the first", above_first))
            elif loss < 0:
                yield Problem(("any_at_least", level), "is a loss; write it with no minus sign")

    def _check_look_up(self, key: str) -> Iterator[Problem]:
        table: dict[str, float] = getattr(self, key)
        if key == "sums":
            size, keys = len(self._totals), iter(map(str, self._totals))
            strays = sorted(table.keys() - set(map(str, self._totals)))
        else:
            size = len(self.levels) ** len(self.items)
            keys = map(self.profile_of, product(self.levels, repeat=len(self.items)))
            strays = [it for it in table if None in self.answers_in(it)]
        if strays:
            what = f"{len(self.items)} items with levels {self.levels[0]} to {self.levels[-1]}"
            yield Problem((key, strays[0]), f"cannot come of {what}; check the table against `items` and `levels`")
        elif lacking := list(islice((it for it in keys if it not in table), 3)):
            count = f"{size - len(table):,} of the {size:,} {key}"
            yield Problem((key,), f"lacks {count}, beginning with {', '.join(lacking)}; give the whole table")
        elif key == "sums":
            yield from self._check_order([table[str(total)] for total in self._totals])
        if (self.min_answered or 0) > len(self.items):
            yield Problem(("min_answered",), f"is more than the {len(self.items)} items; lower it")

    def _check_order(self, scores: list[float]) -> Iterator[Problem]:
        """A mistyped score usually breaks the order."""
        trend = scores[-1] - scores[0]
        for total, (before, after) in zip(self._totals[1:], pairwise(scores), strict=True):
            if (after - before) * trend < 0:
                yield Problem(("sums", str(total)), f"is {after:g}, out of order after {before:g}; check both")

"""Which kits a pharmacist means: by number, range, batch or site."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated, Self

from pydantic import Field, model_validator

from trialwatch.conduct.saved.stock import Kit, Stock
from trialwatch.edc.kit_lists import MOST_KITS
from trialwatch.operations.core.access import Caller
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.current import as_it_stands
from trialwatch.operations.engine.evaluation import Evaluator, up_to_date
from trialwatch.operations.pharmacy.access import is_theirs
from trialwatch.operations.pharmacy.patterns import in_order
from trialwatch.protocol.fields import Label, Model
from trialwatch.protocol.problems import Problem, quoted, refuse_if_any
from trialwatch.reports.wording import words

_DASH = re.compile(r"\s+to\s+|\s*(?:-|\N{EN DASH}|\.\.)\s*", re.IGNORECASE)


class Selection(Model):
    kits: Annotated[list[Label], Field(max_length=MOST_KITS)] = Field(
        default=[], description="Numbers, and ranges such as `0101 to 0140`."
    )
    batch: Label | None = Field(default=None, description="Every kit of this batch.")
    at_site: Label | None = Field(default=None, description="Every kit at this site, or those there of the `batch`.")

    @model_validator(mode="after")
    def _names_some(self) -> Self:
        if bool(self.kits) == bool(self.batch or self.at_site):
            raise ValueError("give either `kits`, or a `batch`, an `at_site` or both")
        return self


@dataclass(slots=True)
class Chosen:
    named: dict[str, Kit] = field(default_factory=dict)
    swept: dict[str, Kit] = field(default_factory=dict)  # by a range, batch or site

    def sift(
        self, if_swept: Callable[[Kit], bool], if_named: Callable[[Kit], bool], done: str
    ) -> tuple[list[Kit], list[Kit]]:
        """The kits to change, and those passed over. One that is named by itself and cannot be changed is a mistake."""
        unfit = (kit for kit in self.named.values() if not (if_swept(kit) or if_named(kit)))
        refuse_if_any(Problem(("kits",), f"{it.number} is {words(it.status)}, and cannot be {done}") for it in unfit)
        swept = [kit for kit in self.swept.values() if kit.number not in self.named]
        return [*self.named.values(), *filter(if_swept, swept)], [kit for kit in swept if not if_swept(kit)]


@contextmanager
def choosing(service: Service, caller: Caller, selection: Selection) -> Iterator[tuple[Evaluator, Chosen]]:
    """A range reads every kit, so it is worked out before the log is locked. Only its own kits are then read again."""
    with as_it_stands(service, caller) as (trial, _):
        chosen = _choose(trial.state.stock, caller, selection)
    with up_to_date(service, caller.trial) as evaluator:

        def afresh(numbers: dict[str, Kit]) -> dict[str, Kit]:
            kits = map(evaluator.trial.state.stock.find, numbers)
            return {kit.number: kit for kit in kits if kit and is_theirs(caller, kit)}

        yield evaluator, Chosen(afresh(chosen.named), afresh(chosen.swept))


def _choose(stock: Stock, caller: Caller, selection: Selection) -> Chosen:
    def find(number: str) -> Kit | None:
        kit = stock.find(number)
        return kit if kit and is_theirs(caller, kit) else None

    chosen, problems, ordered = Chosen(), list[Problem](), list[Kit]()
    places: dict[str, int] = {}
    if not selection.kits:
        batch, site = (selection.batch or "").casefold(), selection.at_site
        there = (it for it in _all(stock, caller) if site in (None, it.site))
        chosen.swept = {it.number: it for it in there if batch in ("", (it.batch or "").casefold())}
        if not chosen.swept:
            which = (f" of {quoted(selection.batch)}" if batch else "") + (f" at site {quoted(site)}" if site else "")
            problems.append(Problem(("batch" if batch else "at_site",), f"you have no kit{which}"))
    for text in selection.kits:
        if kit := find(text):
            chosen.named[kit.number] = kit
            continue
        ends = ((find(text[: dash.start()]), find(text[dash.end() :])) for dash in _DASH.finditer(text))
        first, last = next((pair for pair in ends if all(pair)), (None, None))
        if first is None or last is None:
            problems.append(Problem(("kits",), f"{quoted(text)} is neither one of your kits nor a range between two"))
            continue
        if not ordered:
            ordered = sorted(_all(stock, caller), key=lambda it: in_order(it.number))
            places = {kit.number: place for place, kit in enumerate(ordered)}
        within = ordered[places[first.number] : places[last.number] + 1]
        problems += [] if within else [Problem(("kits",), f"{quoted(text)} runs backwards; put the lower number first")]
        chosen.swept |= {kit.number: kit for kit in within}
    refuse_if_any(problems)
    return chosen


def _all(stock: Stock, caller: Caller) -> Iterator[Kit]:
    return (kit for kit in stock.kits.values() if is_theirs(caller, kit))

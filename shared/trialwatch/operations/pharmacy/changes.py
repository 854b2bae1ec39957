"""A pharmacist's changes to the stock: where kits are, and whether they are fit to give."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Annotated, Self, get_args

from pydantic import BaseModel, Field, PlainValidator, model_validator

from trialwatch.conduct.key import plain
from trialwatch.conduct.kit_entries import KitMarking, KitMove, KitRedating, Mark
from trialwatch.conduct.stock import Kit, KitStatus, Stock
from trialwatch.edc.kit_lists import MOST_KITS
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import NotPermitted
from trialwatch.operations.core.logged_kits import kit_draft
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.evaluation import up_to_date
from trialwatch.operations.pharmacy.access import check_double_blind, is_theirs
from trialwatch.operations.pharmacy.lists import unknown_sites
from trialwatch.operations.pharmacy.patterns import in_order
from trialwatch.protocol.calendar import whole_date
from trialwatch.protocol.fields import YEARS, Label, Model, Prose
from trialwatch.protocol.problems import Problem, quoted, refuse_if_any
from trialwatch.reports.wording import words

_DASH = re.compile(r"\s+to\s+|\s*(?:-|\N{EN DASH}|\.\.)\s*", re.IGNORECASE)
_ON_THE_SHELF: tuple[KitStatus, ...] = ("in_stock", "unconfirmed", "quarantined")
_UNFIT: tuple[KitStatus, ...] = ("damaged", "lost", "expired")
# The statuses that each mark changes in a range or batch, and those that it changes only in a kit named by itself.
_CHANGES: dict[Mark, tuple[tuple[KitStatus, ...], tuple[KitStatus, ...]]] = {
    "damaged": ((*_ON_THE_SHELF, "set_aside"), ("given", "lost", "expired")),
    "lost": ((*_ON_THE_SHELF, "set_aside"), ("given", "damaged", "expired")),
    "expired": ((*_ON_THE_SHELF, "set_aside"), ("given", "lost", "damaged")),
    "quarantined": (("in_stock", "unconfirmed", "set_aside"), ()),
    "released": (("quarantined",), ("set_aside", *_UNFIT)),
    "confirmed": (("unconfirmed",), ()),
    "unlisted": (("in_stock", "quarantined"), ()),
}


def _day(text: object) -> date:
    if (day := whole_date(text)) is None or day.year not in YEARS:
        raise ValueError(f"{quoted(text)} is not a date; write it as 2028-03-31")
    return day


class Selection(Model):
    kits: Annotated[list[Label], Field(max_length=MOST_KITS)] = Field(
        default=[], description="Numbers, and ranges such as `0101 to 0140`."
    )
    batch: Label | None = Field(default=None, description="Every kit of this batch.")

    @model_validator(mode="after")
    def _names_some(self) -> Self:
        if bool(self.kits) == bool(self.batch):
            raise ValueError("give either `kits` or a `batch`")
        return self


class Move(Selection):
    site: Label | None = Field(description="The site that now holds them; null for the depot.")
    reason: Prose | None = None


class Marking(Selection):
    mark: Mark
    reason: Prose


class Redating(Selection):
    expiry: Annotated[date, PlainValidator(_day, json_schema_input_type=date)]
    reason: Prose


class ChangeReceipt(BaseModel):
    changed: int
    passed_over: dict[str, list[str]] = Field(description="Kits of a range or batch that were left, by their status.")
    warnings: list[str] = []


@dataclass(slots=True)
class _Chosen:
    named: dict[str, Kit] = field(default_factory=dict)
    swept: dict[str, Kit] = field(default_factory=dict)  # by a range or batch


@open_to({"pharmacist"}, to="move kits")
def move_kits(service: Service, caller: Caller, content: object) -> ChangeReceipt:
    check_double_blind(caller)
    if caller.site:
        raise NotPermitted("Only a central pharmacist can move kits between sites.")
    move = Move.parse(content)
    with up_to_date(service, caller.trial) as evaluator:
        chosen = _choose(evaluator.trial.state.stock, caller, move)
        kits, left = _sift(chosen, _ON_THE_SHELF, _UNFIT, "moved")
        if numbers := tuple(kit.number for kit in kits if kit.site != move.site):
            evaluator.put_in_force(kit_draft(KitMove(numbers, move.site), caller.actor, move.reason))
        warnings = unknown_sites(evaluator.transaction.session, caller, [move.site])
    if len(numbers) > 1 and move.site and len({kit.arm for kit in kits}) == 1:
        warnings.append("All these kits are of one arm. A site that guesses so will know who shares a treatment.")
    return ChangeReceipt(changed=len(numbers), passed_over=left, warnings=warnings)


@open_to({"pharmacist"}, to="mark kits")
def mark_kits(service: Service, caller: Caller, content: object) -> ChangeReceipt:
    check_double_blind(caller)
    marking = Marking.parse(content)
    mark, (swept, named) = marking.mark, _CHANGES[marking.mark]
    done = "in_stock" if mark in ("released", "confirmed") else mark
    with up_to_date(service, caller.trial) as evaluator:
        chosen = _choose(evaluator.trial.state.stock, caller, marking)
        kits, left = _sift(chosen, (*swept, done), named, f"marked as {mark}")
        kits = [kit for kit in kits if kit.status != done]
        if mark == "released":
            issued = (kit for kit in kits if kit.participant and kit.status in _UNFIT)
            refuse_if_any(Problem(("kits",), f"{it.number} was given out, and cannot return to stock") for it in issued)
        if mark == "unlisted":  # listed again, it could change the arm of someone who has had it
            codes = evaluator.trial.state.codes
            used = (kit for kit in kits if plain(kit.number) in codes)
            refuse_if_any(Problem(("kits",), f"{it.number} is in a participant's record, and must stay") for it in used)
        if kits:
            entry = KitMarking(tuple(kit.number for kit in kits), mark)
            evaluator.put_in_force(kit_draft(entry, caller.actor, marking.reason))
    warnings = [
        f"{it.participant} was given {it.number}, and needs a replacement." for it in kits if it.status == "given"
    ]
    return ChangeReceipt(changed=len(kits), passed_over=left, warnings=warnings)


@open_to({"pharmacist"}, to="change the expiry of kits")
def redate_kits(service: Service, caller: Caller, content: object) -> ChangeReceipt:
    """As when a batch's shelf life is extended. Kits that are marked as expired stay so until they are released."""
    check_double_blind(caller)
    redating = Redating.parse(content)
    with up_to_date(service, caller.trial) as evaluator:
        kits, _ = _sift(_choose(evaluator.trial.state.stock, caller, redating), get_args(KitStatus), (), "redated")
        if numbers := tuple(kit.number for kit in kits if kit.expiry != redating.expiry):
            evaluator.put_in_force(kit_draft(KitRedating(numbers, redating.expiry), caller.actor, redating.reason))
    of_one_arm = len(numbers) > 1 and len({kit.arm for kit in kits}) == 1
    warnings = ["All these kits are of one arm. New labels on them alone would show that."] if of_one_arm else []
    return ChangeReceipt(changed=len(numbers), passed_over={}, warnings=warnings)


def _sift(
    chosen: _Chosen, swept: Collection[str], named: Collection[str], done: str
) -> tuple[list[Kit], dict[str, list[str]]]:
    """The kits to change, and those passed over. One that is named by itself and cannot be changed is a mistake."""
    unfit = (kit for kit in chosen.named.values() if kit.status not in (*swept, *named))
    refuse_if_any(Problem(("kits",), f"{it.number} is {words(it.status)}, and cannot be {done}") for it in unfit)
    kits, left = list(chosen.named.values()), dict[str, list[str]]()
    for kit in chosen.swept.values():
        if kit.number in chosen.named:
            continue
        if kit.status in swept:
            kits.append(kit)
        else:
            left.setdefault(kit.status, []).append(kit.number)
    return kits, left


def _choose(stock: Stock, caller: Caller, selection: Selection) -> _Chosen:
    def find(number: str) -> Kit | None:
        kit = stock.find(number)
        return kit if kit and is_theirs(caller, kit) else None

    chosen, problems, ordered = _Chosen(), list[Problem](), list[Kit]()
    places: dict[str, int] = {}
    if selection.batch:
        batch = selection.batch.casefold()
        chosen.swept = {it.number: it for it in _all(stock, caller) if (it.batch or "").casefold() == batch}
        problems += [] if chosen.swept else [Problem(("batch",), f"you have no kit of {quoted(selection.batch)}")]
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

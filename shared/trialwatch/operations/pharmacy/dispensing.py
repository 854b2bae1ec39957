"""Kits for later visits, and replacements. No answer here has an arm."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, Field

from trialwatch.conduct.kit_entries import Dispensing, Fault, KitMarking
from trialwatch.conduct.kits.dispensary import arm_of
from trialwatch.conduct.roster import site_of
from trialwatch.conduct.saved.stock import UNFIT, Kit
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import NotFound, Refused
from trialwatch.operations.core.logged_kits import kit_draft
from trialwatch.operations.core.paging import Page
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.current import as_it_stands
from trialwatch.operations.engine.evaluation import Evaluator, up_to_date
from trialwatch.operations.ingest.feeds.pending_data import await_acknowledged
from trialwatch.operations.pharmacy.access import check_double_blind, check_has_kits, own_kit, own_participant
from trialwatch.operations.trials.kit_refusals import telling_pharmacist
from trialwatch.protocol.fields import Instant, Label, Model, Prose

DISPENSERS = frozenset({"site", "edc", "pharmacist"})

Visit = Annotated[Label, BeforeValidator(lambda it: str(it) if type(it) is int else it)]


class _AtVisit(Model):
    participant: Label
    visit: Visit = Field(description="A name or number. Asked again, a visit gets the same kit.")


class VisitRequest(_AtVisit):
    another_visit: bool = Field(default=False, description="Confirms a request that was doubted.")


class DoubtfulVisit(Refused):
    """It is served once it is confirmed."""

    def __init__(self, doubt: str) -> None:
        super().__init__(f"{doubt} If this really is another visit, confirm it with `another_visit`.")
        self.doubt = doubt


class FaultReport(Model):
    kit: Label
    participant: Label | None = Field(default=None, description="Who was given it. Leave it out for one on the shelf.")
    fault: Fault = "damaged"


class LateRecord(_AtVisit):
    kit: Label
    reason: Prose


class Given(BaseModel):
    participant: str
    visit: str
    code: str
    given_at: Instant | None
    is_new: bool = Field(default=False, description="False if the visit had this kit already.")
    replaces: str | None = None
    unfit: str | None = Field(default=None, description="Why it must not be used, if it must not.")


class Reported(BaseModel):
    kit: str
    replacement: Given | None = Field(description="Null for a kit that nobody had been given.")


class Dispensed(Page[Given]):
    barrier: str | None = Field(description="Why no kit may be given or used now, if none may.")


@open_to(DISPENSERS, to="dispense kits")
def uses_kits(service: Service, caller: Caller) -> bool:
    with as_it_stands(service, caller) as (trial, _):
        return trial.admission.dispensary.in_use


@open_to(DISPENSERS, to="dispense kits")
def dispense(service: Service, caller: Caller, content: object) -> Given:
    check_double_blind(caller)
    request = VisitRequest.parse(content)
    await_acknowledged(service, caller.protocol)  # a withdrawal, or a result that holds their dosing, may be waiting
    with up_to_date(service, caller.trial) as evaluator:
        check_has_kits(evaluator.trial)
        own_participant(evaluator.trial, caller, request.participant)
        doubt = evaluator.trial.admission.dispensary.doubt(request.participant, request.visit, service.now())
        if doubt and not request.another_visit:
            raise DoubtfulVisit(doubt)
        return _give(evaluator, caller, request.participant, request.visit)


@open_to(DISPENSERS, to="replace kits")
def replace_kit(service: Service, caller: Caller, content: object) -> Reported:
    """The fault is recorded even if no replacement can be given yet."""
    check_double_blind(caller)
    report = FaultReport.parse(content)
    await_acknowledged(service, caller.protocol)
    with up_to_date(service, caller.trial) as evaluator:
        kit = own_kit(evaluator.trial, caller, report.kit)
        _check_holder(kit, report)
        if kit.standing not in UNFIT:
            marking = KitMarking((kit.number,), report.fault, by_site=caller.role != "pharmacist")
            evaluator.put_in_force(kit_draft(marking, caller.actor))
        if kit.participant is None or kit.visit is None or kit.standing == "set_aside":
            return Reported(kit=kit.number, replacement=None)
        try:
            return Reported(kit=kit.number, replacement=_give(evaluator, caller, kit.participant, kit.visit))
        except Refused as refusal:
            raise Refused(f"Kit {kit.number} is recorded as unfit, and is not yet replaced. {refusal}") from None


@open_to({"pharmacist"}, to="record kits that were given")
def record_given(service: Service, caller: Caller, content: object) -> Given:
    """For a kit that left the shelf unrecorded: since the last backup, say, or while the service was down."""
    check_double_blind(caller)
    record = LateRecord.parse(content)
    with up_to_date(service, caller.trial) as evaluator:
        trial, name = evaluator.trial, record.participant
        participant, kit = own_participant(trial, caller, name), own_kit(trial, caller, record.kit)
        earlier = trial.state.stock.kit_at(name, record.visit)
        if earlier == kit:
            return _given(kit)
        if kit.participant:
            raise Refused(f"Kit {kit.number} is recorded for {kit.participant}, at visit {kit.visit}.")
        if others := [it for it in kit.given_in_error_to if it != name]:
            raise Refused(f"Kit {kit.number} is reported as given to {others[0]}; first have that corrected.")
        if name in kit.given_in_error_to and arm_of(participant) not in (None, kit.arm):
            raise Refused(
                f"Kit {kit.number} is already recorded as given in error to {name}. If their own kit stayed on the "
                "shelf, mark that as `unused`."
            )
        if earlier and earlier.standing == "given":
            raise Refused(f"{name} has kit {earlier.number} for that visit. Name another, or first mark that kit.")
        if kit.site != site_of(participant):
            raise Refused(f"Kit {kit.number} is not recorded at the site of {name}; check both, or first move it.")
        if (arm := arm_of(participant)) is None:
            raise Refused(f"The arm of {name} is not known. First have their enrolment reported, with its `code`.")
        if arm != kit.arm:  # recorded as their own, it would hide a crossover
            raise Refused(
                f"Kit {kit.number} is not of the arm of {name}; check both. If they did receive it, have the site "
                "report it as their `treatment`."
            )
        entry = Dispensing(name, record.visit, kit.number, kit.arm, earlier.number if earlier else None)
        evaluator.put_in_force(kit_draft(entry, caller.actor, record.reason))
        return _given(trial.state.stock.kit(kit.number), is_new=True, replaces=entry.replaces)


@open_to(DISPENSERS, to="list a participant's kits")
def list_given(service: Service, caller: Caller, participant: str) -> Dispensed:
    """The latest kit of each visit."""
    check_double_blind(caller)
    with as_it_stands(service, caller) as (trial, _):
        check_has_kits(trial)
        own_participant(trial, caller, participant)
        dispensary = trial.admission.dispensary
        items = [_given(kit, unfit=dispensary.why_unfit(kit)) for kit in trial.state.stock.kits_of(participant)]
        return Dispensed(items=items, next=None, barrier=dispensary.barrier(participant))


def _give(evaluator: Evaluator, caller: Caller, participant: str, visit: str) -> Given:
    with telling_pharmacist(evaluator, caller):
        dispensing, is_new = evaluator.trial.admission.dispensary.answer(participant, visit)
    if is_new:
        evaluator.put_in_force(kit_draft(dispensing, caller.actor))
    return _given(evaluator.trial.state.stock.kit(dispensing.kit), is_new=is_new, replaces=dispensing.replaces)


def _check_holder(kit: Kit, report: FaultReport) -> None:
    """A mistyped number must not get one participant a kit of another's arm."""
    holder = None if kit.standing == "set_aside" and not report.participant else kit.participant
    if report.participant and report.participant != holder:
        raise NotFound(f"{report.participant} was not given kit {kit.number}; check both.")
    if holder and not report.participant:
        raise Refused(f"Kit {kit.number} has been given out. Check the number, and name its participant.")


def _given(kit: Kit, *, is_new: bool = False, replaces: str | None = None, unfit: str | None = None) -> Given:
    assert kit.participant
    assert kit.visit
    given = {"participant": kit.participant, "visit": kit.visit, "code": kit.number}
    return Given(**given, given_at=kit.given_at, is_new=is_new, replaces=replaces, unfit=unfit)

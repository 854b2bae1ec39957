"""Who may be enrolled now, and on what: allocations beforehand, deviations afterwards."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from trialwatch.conduct.blinding.codebook import Codebook, blind_deviations
from trialwatch.conduct.draws import pick, uniform
from trialwatch.conduct.drivers.base import RuleContext
from trialwatch.conduct.drivers.doses.driver import DoseDriver
from trialwatch.conduct.drivers.doses.escalations import dose_rule_for, dose_rules
from trialwatch.conduct.drivers.doses.side_by_side import why_in_none
from trialwatch.conduct.drivers.looks.resizing import ResizingDriver
from trialwatch.conduct.drivers.looks.staging import StagedDriver
from trialwatch.conduct.enrolment import ON_HOLD, Refused
from trialwatch.conduct.inputs import Allocation, Draw
from trialwatch.conduct.kits.dispensary import Dispensary
from trialwatch.conduct.outputs import Finding, Notice, Output
from trialwatch.conduct.query import Query
from trialwatch.conduct.randomiser import Randomiser
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Lapsed, Participant, Placement
from trialwatch.conduct.saved.treatment_key import plain_code
from trialwatch.conduct.site_arms import SiteArms
from trialwatch.protocol.actions import AllocationRequest
from trialwatch.protocol.calendar import Moment, is_before
from trialwatch.protocol.eligibility import unmet_conditions
from trialwatch.protocol.events import Baseline, Enrolment

_HAS_LEFT = "This participant has withdrawn, or was not taken on at screening."
_DOSE_HELD = "Enrolment is paused at this dose."
_ASK_AGAIN = "This allocation no longer stands; ask again."  # it must not say that an arm has closed
_UNLESS_ENROLLED = (
    "If {} is not yet enrolled, do not give the treatment allocated; ask again. "
    "If they are already enrolled, their allocation stands: report the enrolment, and do not ask again."
)
_ALLOCATED_TWICE = "Was allocated again after being enrolled. The first allocation stands; do not use the second."
_WHICH_CODE = "Was allocated again after being enrolled. Correct the enrolment to give the code that was used."
_NO_LONGER_STOOD = "Enrolled on an allocation that had been withdrawn or cancelled."
_NEVER_ALLOCATED = "Enrolled with no allocation; check the participant's id."
_UNALLOCATED = (_NO_LONGER_STOOD, _NEVER_ALLOCATED)


class Admission:
    def __init__(self, trial: RuleContext) -> None:
        self.trial, self.state, self.protocol = trial, trial.state, trial.protocol
        self.codes = Codebook(self.state)
        self.dispensary = Dispensary(trial, self.codes)
        self._rules = [rule for rule in trial.rules.values() if not rule.settings.retired]
        self._chooses_doses = bool(dose_rules(trial))
        settings = self.protocol.allocation
        self._randomiser = Randomiser(self.protocol, settings, self.state.balance) if settings else None
        self._site_arms = SiteArms(self.protocol, self.state) if self.protocol.clusters else None
        self._to_check: dict[str, None] = {}  # whose allocation is new, or who has left, since the last check

    def is_newcomer(self, name: str) -> bool:
        known = self.trial.roster.get(name)
        return name not in self.state.allocations and not (known and known.enrolled)

    def answer(self, request: AllocationRequest) -> tuple[Allocation, bool]:
        """The allocation to give, and whether it is a new one. Raises `Refused` whenever in doubt."""
        known = self.trial.roster.get(request.participant)
        earlier = known.allocation if known else None
        if known and known.left:
            raise Refused(_HAS_LEFT)
        if earlier and request.site not in (None, earlier.site or request.site):
            raise Refused("This participant was allocated at another site; check their id.")
        if standing := self.state.allocations.get(request.participant):
            if not request.baseline.items() <= standing.baseline.items():
                raise Refused("This participant was allocated with another baseline; cancel that, and ask again.")
            self.dispensary.check_fit(standing.code)
            return standing, False  # had it lapsed, it would have been withdrawn
        if known and known.enrolled:
            if earlier is None or not known.as_allocated or not self._may_repeat(earlier):
                raise Refused("This participant is already enrolled.")
            self.dispensary.check_fit(earlier.code)
            return earlier, False
        barrier = self._barrier(request.site, request.baseline, holds_a_place=False)
        if barrier := barrier or self._no_place(request.baseline):
            raise Refused(f"{barrier} {unmet_conditions(self.protocol, request.baseline)}".strip())
        allocation = self._draw(request, earlier)
        return self._with_code(allocation, known) if self.protocol.is_double_blind else allocation, True

    def barrier_at(self, site: str | None) -> str | None:
        """What would refuse a newcomer at this site, whatever their baseline."""
        if self.state.enrolment.status != "open":
            return self.state.enrolment.describe(self.protocol)
        return self._inactive(site) or self._suspension() or self._no_place()

    def give(self, allocation: Allocation) -> None:
        participant = self.trial.participant(allocation.participant)
        participant.allocation = self.state.allocations[participant.id] = replace(allocation, draw=None, kit_draw=None)
        if self.protocol.is_double_blind:
            self.codes.allocate(participant, allocation)
            self.dispensary.allocate(allocation)
        self.trial.roster.put(participant, participant.due_at)
        self._to_check[participant.id] = None
        self.rebalance(participant, None)
        if self._site_arms:
            self._site_arms.note(allocation)
        if allocation.draw:
            self.state.draws += 1
            participant.seat.drawn_among = len(self.protocol.arms) or None
            participant.seat.closed_at_draw = tuple(self.state.enrolment.closed_arms)
            if self._randomiser:
                self._randomiser.note_drawn(allocation.draw.working)

    def release(self, name: str) -> None:
        """Free an allocation's place. The participant keeps its answer, so that asking again is no second draw."""
        if allocation := self.state.allocations.pop(name, None):
            self.dispensary.set_aside(allocation)
            participant = self.trial.participant(name)
            self.trial.roster.put(participant, participant.due_at)
            self.rebalance(participant, None)

    def has_no_dose(self, baseline: Baseline) -> bool:
        return self._no_dose(dose_rule_for(self.trial, baseline), []) is not None

    def admit(self, participant: Participant, enrolment: Enrolment) -> None:
        """Note how a new enrolment stands with the protocol, before any rule takes it in."""
        latest, lapsed = participant.allocation, self._standing_at(enrolment, participant)
        first = lapsed.allocation if lapsed else None
        twice = bool(first and latest and (first.arm, first.code) != (latest.arm, latest.code))
        in_doubt = twice and self.protocol.is_double_blind and not enrolment.code
        reinstated = self._reinstate(participant, lapsed) if lapsed and not in_doubt else None
        allocation = reinstated or (latest and self.state.allocations.pop(participant.id, None))
        participant.eligibility, objection = self.protocol.eligibility, None
        participant.closed_populations = () if reinstated else tuple(self.state.enrolment.closed_populations)
        if allocation:
            as_told = (allocation.arm, allocation.dose) == (enrolment.arm, enrolment.dose)
            participant.as_allocated = as_told or self.protocol.is_double_blind
            participant.expected_doses = (allocation.dose,) if allocation.dose else ()
        else:
            participant.as_allocated = False
            rule = dose_rule_for(self.trial, enrolment.baseline)
            participant.expected_doses = rule.expected_doses if rule else ()
            with self.state.enrolment.as_it_was_for(enrolment, self.protocol.zone):
                objection = self._hindrance(enrolment.site, enrolment.baseline, holds_a_place=False)
                objection = objection or self._no_dose(rule, [])
                objection = objection or (_DOSE_HELD if self._is_held(rule, enrolment.dose) else None)
        participant.irregularity = objection and f"Enrolled when no place was open. {objection}"
        randomises = self.protocol.is_double_blind or self._randomiser is not None
        if randomises and not allocation and not objection and self.state.draws:
            participant.irregularity = _NO_LONGER_STOOD if participant.allocation else _NEVER_ALLOCATED
        if twice:
            participant.irregularity = _WHICH_CODE if in_doubt else _ALLOCATED_TWICE
        closed = self.state.enrolment.closed_arms
        if closed and not self.protocol.lacks("enrolled_in_time"):
            closed = sorted({*closed} - self.state.census.closed_since(enrolment, self.protocol))
        participant.seat.closed_at_enrolment = tuple(closed)
        if not participant.as_allocated:  # whoever was randomised here counts, even if their baseline is corrected
            parts = self.protocol.randomisations.items()
            participant.seat.kept_to = {name: it.population for name, it in parts if it.population}
        participant.halted_elsewhere = tuple(it for it in self.state.enrolment.halted_sites if it != enrolment.site)

    def _standing_at(self, enrolment: Enrolment, participant: Participant) -> Lapsed | None:
        """The allocation that stood on the enrolment's date, if it was withdrawn before the enrolment was reported."""
        if not participant.lapsed or self.protocol.lacks("enrolled_in_time"):
            return None
        zone = self.protocol.zone
        lapsed = next((it for it in participant.lapsed if is_before(enrolment, Moment(it.at), zone)), None)
        if lapsed is None:
            return None
        stood = lapsed.allocation
        if stood.code:  # by the code alone, or the answer would differ by arm
            return lapsed if plain_code(enrolment.code) in ("", plain_code(stood.code)) else None
        return lapsed if enrolment.arm == stood.arm else None

    def _reinstate(self, participant: Participant, lapsed: Lapsed) -> Allocation:
        stood, seat = lapsed.allocation, participant.seat
        if (second := self.state.allocations.pop(participant.id, None)) and second.code != stood.code:
            self.dispensary.set_aside(second)
        participant.allocation = stood
        seat.drawn_among, seat.closed_at_draw = lapsed.drawn_among, lapsed.closed_at_draw
        if self.protocol.is_double_blind:
            self.codes.allocate(participant, stood)
        return stood

    def rebalance(self, participant: Participant, enrolment: Enrolment | None) -> None:
        """The balance uses the enrolment as corrected, and what it leaves out from the allocation request."""
        if self._randomiser is None:
            return
        asked = participant.allocation or Allocation(participant.id)
        placement = None
        if enrolment and enrolment.arm:
            placement = Placement(enrolment.arm, enrolment.site or asked.site, asked.baseline | enrolment.baseline)
        elif asked.arm and participant.id in self.state.allocations:
            placement = Placement(asked.arm, asked.site, asked.baseline)
        if placement != participant.placement:
            self._randomiser.count(participant.placement, -1)
            self._randomiser.count(placement, +1)
            participant.placement = placement

    def deviations(self, participant: Participant, record: ParticipantRecord) -> Iterator[Query]:
        enrolment, allocation, received = record.enrolment, participant.allocation, record.treatment
        if enrolment is None:
            return
        if self._site_arms:
            yield from self._site_arms.deviations(enrolment)
        if participant.irregularity:
            # Outside a double-blind trial this is not logged, so that older logs still follow from their entries.
            unlogged = participant.irregularity in _UNALLOCATED and not self.protocol.is_double_blind
            yield Query("no_allocation" if unlogged else "deviation", participant.irregularity)
        if participant.eligibility and not self.protocol.may_include(participant.eligibility, enrolment.baseline):
            yield Query("deviation", "Does not meet the eligibility conditions.")
        for name in participant.seat.outside:
            fault = f"Has an arm in the randomisation {name}, but is outside its population"
            yield Query("deviation", f"{fault}, and so is left out of its comparisons.")
        for population in filter(record.belongs_to, participant.closed_populations):
            yield Query("deviation", f"Enrolled after enrolment was closed to {population}.")
        rule = dose_rule_for(self.trial, enrolment.baseline)
        if participant.expected_doses and enrolment.dose not in participant.expected_doses:
            expected = " or ".join(map(str, participant.expected_doses))
            said = rule and enrolment.dose and rule.misdosed_beside_backfill(participant, enrolment.dose)
            yield Query("deviation", said or f"Given dose {enrolment.dose} when dose {expected} was recommended.")
        if rule and not participant.irregularity:
            yield from rule.too_soon(participant, record)
        if self.protocol.is_double_blind:
            yield from blind_deviations(participant, record)
            return
        if enrolment.arm in participant.seat.closed_at_enrolment:
            yield Query("deviation", "Enrolled on a treatment that could not have been allocated.")
        if allocation and allocation.arm and allocation.arm != enrolment.arm:
            yield Query("deviation", "Enrolled on another arm than the one allocated.")
        if received and (received.arm, received.dose) != (enrolment.arm, enrolment.dose):
            yield Query("crossover", f"Did not receive the treatment assigned ({received.id}).", (received.id,))
        elif record.had_other_treatment:
            yield Query("crossover", "Received another treatment before the one assigned.")

    def watch(self, participant: Participant) -> None:
        if participant.left and participant.allocation:
            self._to_check[participant.id] = None

    def withdraw_lapsed(self, cause: str | None) -> Iterator[Output]:
        """Take back each allocation that could no longer be given, and tell its site."""
        kept_by_rule = defaultdict[DoseDriver | None, list[int]](list)
        for allocation in self._in_doubt():
            name, dose = allocation.participant, allocation.dose
            kept = kept_by_rule[rule := dose_rule_for(self.trial, allocation.baseline)]
            lapse = self._barrier(allocation.site, allocation.baseline, holds_a_place=True)
            lapse = lapse or self._no_dose(rule, kept, dose)
            lapse = lapse or (_ASK_AGAIN if self._is_overtaken(allocation) else None)
            known = self.trial.roster.changed.get(name)  # only one who has just changed can just have left
            lapse = _HAS_LEFT if known and known.left else lapse
            if lapse is None:
                kept += [dose] if dose else []
                continue
            self.release(name)
            message = f"Do not give {name} {f'dose {dose}' if dose else 'the treatment allocated'}. {lapse}"
            if allocation.arm and not dose:
                self._keep_lapsed(allocation)
                if lapse == _ASK_AGAIN and not self.protocol.lacks("enrolled_in_time"):
                    message = _UNLESS_ENROLLED.format(name)
            yield Finding("allocation_withdrawn", message, name, caused_by=cause)
            yield Notice("allocation_withdrawn", "urgent", ("site", "edc"), message, {}, name, allocation.site)

    def _keep_lapsed(self, allocation: Allocation) -> None:
        participant = self.trial.participant(allocation.participant)
        seat, at = participant.seat, self.state.now.replace(microsecond=0)  # enrolments are seldom timed more finely
        participant.lapsed += (Lapsed(allocation, at, seat.drawn_among, seat.closed_at_draw),)
        self.trial.roster.put(participant, participant.due_at)

    def _in_doubt(self) -> list[Allocation]:
        """An arm once given stands until the terms of admission change. A dose depends on any outcome."""
        names, self._to_check, allocations = self._to_check, {}, self.state.allocations
        if not allocations:
            return []
        # This must hold all that `_barrier` goes by. A site stops being active only by being halted.
        state, bars = self.state, [rule.barring for rule in self._rules]
        enrolment = replace(state.enrolment, active_sites=[], full=False)
        terms = repr((state.protocol_version, state.lacking, bool(self._suspension()), enrolment, bars))
        changed, state.allocations_stand = terms != state.allocations_stand, terms
        if changed or self._chooses_doses or len(names) > 1:  # the last only for their order
            return list(allocations.values())
        return [allocations[name] for name in names if name in allocations]

    def _draw(self, request: AllocationRequest, earlier: Allocation | None) -> Allocation:
        fresh = Allocation(request.participant, site=request.site, baseline=request.baseline)
        # After a restore, even a practice seed would repeat the draws that were lost.
        seed = self.state.seed if self.state.reseeded else self.protocol.practice_seed or self.state.seed
        number, value = self.state.draws + 1, uniform(seed, str(self.state.draws + 1))
        if rule := dose_rule_for(self.trial, request.baseline):
            doses = self.offer(rule, rule.reserved)
            if rule.settings.placebo:  # always afresh, or whether an earlier answer still had a place would show
                (dose,) = doses
                left = rule.places_left(dose)
                arms = {arm: places / sum(left.values()) for arm, places in left.items()}
                draw = Draw(number, value, arms, {"method": "blocks", "dose": dose, "left": list(left.values())})
                return replace(fresh, dose=dose, arm=pick(arms, value), draw=draw)
            if earlier and earlier.dose in doses:
                return replace(fresh, dose=earlier.dose)
            draw = Draw(number, value, {str(dose): chance for dose, chance in doses.items()})
            return replace(fresh, dose=pick({it: doses[it] for it in rule.order.rising(doses)}, value), draw=draw)
        if arm := self.protocol.sole_arm:
            return replace(fresh, arm=arm)
        if self._randomiser is None:
            raise Refused("This protocol has no dose rule and no `allocation` section.")
        if self._site_arms:
            return self._site_arms.allocate(fresh, seed, number, value)
        if earlier and not self._is_closed(earlier.arm):
            return replace(fresh, arm=earlier.arm)
        open_arms = self.state.enrolment.open_arms(self.protocol)
        weights = next(iter(self.state.weights.values()), None)  # a second rule's would have suspended allocation
        arms, working = self._randomiser.chances(request.site, request.baseline, seed, open_arms, weights)
        return replace(fresh, arm=pick(arms, value), draw=Draw(number, value, arms, working))

    def _with_code(self, allocation: Allocation, known: Participant | None) -> Allocation:
        """Nothing has been spent yet, so this may still refuse."""
        earlier = known.allocation if known and known.allocation and not self._is_overtaken(known.allocation) else None
        if self.dispensary.in_use:
            return self.dispensary.with_kit(allocation, earlier)
        if earlier and not self.protocol.has_placebo:
            return replace(allocation, code=earlier.code)
        return replace(allocation, code=self.codes.new_number(known, allocation.participant))

    def _is_overtaken(self, allocation: Allocation) -> bool:
        """Whether an arm's closure has undone it. Under a double blind it undoes all alike, or it would sort them."""
        if not (self.protocol.is_double_blind and self.state.enrolment.closures):
            return self._is_closed(allocation.arm)
        known = self.trial.roster.get(allocation.participant)
        closed_then = known.key.closed_when_given if known and known.key else ()
        return any(arm not in closed_then for arm in self.state.enrolment.closed_arms)

    def _may_repeat(self, confirmed: Allocation) -> bool:
        """A closed arm is repeated, or a site could find out which it is by asking for those whom it has enrolled."""
        rule = dose_rule_for(self.trial, confirmed.baseline)
        barred = (rule and confirmed.dose and rule.eliminated(confirmed.dose)) or self._is_held(rule, confirmed.dose)
        return not barred and not self._barrier(confirmed.site, confirmed.baseline, holds_a_place=False)

    def _is_closed(self, arm: str | None) -> bool:
        return bool(self.state.enrolment.closures) and arm in self.state.enrolment.closed_arms

    def _is_held(self, rule: DoseDriver | None, dose: int | None) -> bool:
        held = self.state.enrolment.held_doses_in(rule.settings.population if rule else None)
        return dose is not None and any(self.protocol.order.at_or_above(dose, it) for it in held)

    def offer(self, rule: DoseDriver, reserved: list[int]) -> dict[int, float]:
        """The chance of each dose that the rule offers and no hold bars."""
        chances = rule.offer(reserved)
        free = {dose: chance for dose, chance in chances.items() if not self._is_held(rule, dose)}
        if len(free) == len(chances):
            return chances
        if not (total := sum(free.values())):
            raise Refused(_DOSE_HELD)
        return {dose: chance / total for dose, chance in free.items()}

    def _no_dose(self, rule: DoseDriver | None, reserved: list[int], wanted: int | None = None) -> str | None:
        if rule is None:
            return "The protocol has no dose rule." if wanted else None
        if wanted in rule.open_for_backfill(reserved):  # it stands though the next cohort has opened
            return None
        try:
            on_offer = self.offer(rule, reserved)
        except Refused as refusal:
            return str(refusal)
        return "The recommended dose has changed; ask again." if wanted and wanted not in on_offer else None

    def _barrier(self, site: str | None, baseline: Baseline, *, holds_a_place: bool) -> str | None:
        if not self.protocol.includes(self.protocol.eligibility, baseline):
            return "This participant does not meet the eligibility conditions."
        if suspension := self._suspension():
            return suspension
        if site is None and self.state.enrolment.halted_sites:
            return "A site has been halted, so a request must name its site."
        if self._chooses_doses and dose_rule_for(self.trial, baseline) is None:
            return why_in_none(self.protocol, baseline)
        return self._closure(baseline) or self._hindrance(site, baseline, holds_a_place=holds_a_place)

    def _suspension(self) -> str | None:
        if self.state.failures or self.state.weights_fault:
            return "Allocation is suspended until a fault in the trial's monitoring is corrected."
        return None

    def _inactive(self, site: str | None) -> str | None:
        return None if self.state.enrolment.admits(site, self.protocol) else "This site is not open for enrolment."

    def _no_place(self, baseline: Baseline | None = None) -> str | None:
        most, taken = self.protocol.max_participants, self.state.enrolled + len(self.state.allocations)
        limits = (rule.places for rule in self._rules if isinstance(rule, ResizingDriver))
        if any(limit and taken >= limit for limit in (most, *limits)):
            return "Every remaining place has been allocated."
        staged = (rule.lacks_place(baseline) for rule in self._rules if isinstance(rule, StagedDriver))
        return next(filter(None, staged), None)

    def _closure(self, baseline: Baseline) -> str | None:
        closed = self.state.enrolment.closed_populations
        if any(self.protocol.includes(population, baseline) for population in closed):
            return "Enrolment is closed to participants with this baseline."
        for population in closed:
            if self.protocol.may_include(population, baseline):
                fields = {name for conditions in self.protocol.populations[population] for name in conditions}
                missing = ", ".join(sorted(name for name in fields if baseline.get(name) is None))
                return f"Enrolment is closed to some participants, so a request must give: {missing}."
        return None

    def _hindrance(self, site: str | None, baseline: Baseline, *, holds_a_place: bool) -> str | None:
        enrolment = self.state.enrolment
        if enrolment.closed_by_person or (enrolment.full and not holds_a_place):
            return "Enrolment is closed."
        if enrolment.held:
            return ON_HOLD
        if inactive := self._inactive(site):
            return inactive
        for population in enrolment.paused_populations:
            if self.protocol.may_include(population, baseline):
                return "Enrolment is paused for participants with this baseline."
        for hold in enrolment.holds:
            if hold.bars(baseline):
                known = baseline.get(hold.field or "") is not None
                return f"Enrolment is paused for {hold.part}{'' if known else f', so {hold.field} must be given'}."
        return next(filter(None, (rule.bars(baseline) for rule in self._rules)), None)

"""Whether a trial may enrol: its holds, who may lift them, and its closure."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from typing import Literal

from trialwatch.protocol.actions import Action
from trialwatch.protocol.calendar import Dated, Moment, is_before
from trialwatch.protocol.events import Baseline
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import Role
from trialwatch.rules.doses import escalations_of
from trialwatch.rules.effects import cohort_named

EnrolmentState = Literal["open", "hold", "closed"]
ON_HOLD = "Enrolment is on hold."  # a refusal, and the ground of a deviation


class Refused(Exception):
    """The trial's present state does not allow this. The message is fit for blinded readers."""


class NotPermitted(Exception):
    """This role may not do this."""


@dataclass(frozen=True, slots=True)
class Hold:
    rule: str | None = None
    population: str | None = None
    placed_by: str | None = None  # a role, or "system"
    since: datetime | None = field(default=None, compare=False)  # kept for a halting rule's
    within: str | None = field(default=None, compare=False)  # the escalation, by population, whose doses it holds
    cohort: str | None = None
    field: str | None = None  # of the baseline, which names the cohort
    dose: int | None = None  # nobody is given this dose or a higher one

    @property
    def part(self) -> str | None:
        """In words, the cohort or the doses to which it is confined."""
        if self.field:
            return f"cohort {self.cohort}"
        return f"dose {self.dose} and above{f' in {self.within}' if self.within else ''}" if self.dose else None

    def bars(self, baseline: Baseline) -> bool:
        """Whether someone with this baseline could be in its cohort."""
        return self.field is not None and cohort_named(baseline.get(self.field)) in (None, self.cohort)

    def may_be_lifted_by(self, role: Role, protocol: Protocol) -> bool:
        return role == protocol.rules[self.rule].decided_by if self.rule else role in (self.placed_by, "dsmb")


@dataclass(slots=True)
class Closure:
    """An arm or a population that a rule has closed. Two are equal if the same rule closed the same thing."""

    rule: str  # empty if a person closed an arm, and named no rule
    arm: str | None = None
    population: str | None = None
    look: int | None = field(default=None, compare=False)  # whose decision called for it
    overturned: bool = field(default=False, compare=False)  # on corrected data, that look no longer does
    reopened: bool = field(default=False, compare=False)
    # A correction brought it and nothing has been built on it, so until then another correction can take it back.
    revocable_until: datetime | None = field(default=None, compare=False)
    by_person: bool = field(default=False, compare=False)  # so it rests on no look that a correction could overturn


def closures_named(rule: str, action: Action, protocol: Protocol) -> list[Closure]:
    """Those that a `reopen` would lift. In a factorial trial, one margin is several cells."""
    if action.arm is None:
        return [Closure(rule, population=action.population)]
    return [Closure(rule, cell) for cell in protocol.cells_of(action.arm)]


@dataclass(slots=True)
class EnrolmentStatus:
    holds: list[Hold] = field(default_factory=list)
    closed_by_person: bool = False
    stopped: bool = False  # not only closed to enrolment, but ended early
    closed_populations: list[str] = field(default_factory=list)  # by a person or a rule
    closures: list[Closure] = field(default_factory=list)
    ended_rules: list[str] = field(default_factory=list)  # by a person: they look for the record, and hold nothing
    too_few_arms: bool = False  # are open for a comparison, which holds enrolment until one opens
    locked: bool = False
    full: bool = False
    full_populations: list[str] = field(default_factory=list)  # of the escalations that have all their participants
    active_sites: list[str] = field(default_factory=list)
    halted_sites: dict[str, str] = field(default_factory=dict)  # and the role that halted each

    @property
    def status(self) -> EnrolmentState:
        if self.closed_by_person or self.full:
            return "closed"
        return "hold" if self.held else "open"

    @property
    def held(self) -> bool:
        return self.too_few_arms or any(not (hold.population or hold.part) for hold in self.holds)

    def held_doses_in(self, population: str | None) -> list[int]:
        """Each is held with all that are above it."""
        return [hold.dose for hold in self.holds if hold.dose and hold.within in (None, population)]

    @property
    def paused_populations(self) -> list[str]:
        return sorted({hold.population for hold in self.holds if hold.population})

    @property
    def paused_groups(self) -> list[str]:
        return sorted({hold.part for hold in self.holds if hold.part})

    def is_held_by(self, rule: str) -> bool:
        """Once a person has closed enrolment, there is nothing left to hold."""
        return not self.closed_by_person and any(hold.rule == rule for hold in self.holds)

    def paused_for(self, protocol: Protocol, visible_rules: Collection[str]) -> list[str]:
        """Which population is paused hints at a result, so sites learn it only if no allocation can refuse them."""
        allocates = protocol.allocation is not None or bool(protocol.doses)
        known = {*visible_rules, *escalations_of(protocol).values()}  # sites are told every dose decision
        shown = (hold for hold in self.holds if hold.rule in known or not allocates)
        return sorted({hold.population for hold in shown if hold.population})

    @property
    def closures_in_force(self) -> list[Closure]:
        return [closure for closure in self.closures if not closure.reopened]

    @property
    def closed_arms(self) -> list[str]:
        return sorted({closure.arm for closure in self.closures_in_force if closure.arm})

    @property
    def arms_closed_by_person(self) -> set[str]:
        return {closure.arm for closure in self.closures_in_force if closure.arm and closure.by_person}

    @property
    def reopened_arms(self) -> list[str]:
        return sorted({closure.arm for closure in self.closures if closure.arm} - {*self.closed_arms})

    @property
    def reopened_populations(self) -> list[str]:
        return sorted({it.population for it in self.closures if it.population} - {*self.closed_populations})

    def open_arms(self, protocol: Protocol) -> list[str]:
        closed = self.closed_arms
        return [arm for arm in protocol.arms if arm not in closed]

    def arms_closed_for(self, protocol: Protocol, known_rules: Collection[str]) -> list[str]:
        """Which arm is closed is a result, so sites learn it only if they assign arms themselves."""
        hidden = protocol.is_double_blind or (protocol.allocation is not None and not protocol.doses)
        known = {*known_rules, ""} if known_rules and protocol.rules.keys() <= {*known_rules} else known_rules
        return sorted({it.arm for it in self.closures_in_force if it.arm and (it.rule in known or not hidden)})

    def describe(self, protocol: Protocol) -> str:
        """In words for sites."""
        if self.locked:
            return "Enrolment is closed, and the database is locked."
        if self.stopped:
            return (
                "The trial has been stopped early, and enrolment is closed. Go on reporting follow-up and adverse "
                "events, and ask the sponsor whether those enrolled should go on with their treatment."
            )
        description = self._describe_status(protocol)
        if self.closed_populations and self.status != "closed":
            for_good = " for good" if all(map(self.is_closed_for_good, self.closed_populations)) else ""
            description += f" It is closed{for_good} to: {', '.join(self.closed_populations)}."
        if self.full_populations and self.status != "closed":
            description += f" It is complete for: {', '.join(self.full_populations)}."
        if self.closures and self.status != "closed" and (arms := self.arms_closed_for(protocol, ())):
            description += f" Enrol nobody else on: {', '.join(arms)}."
        return description

    def _describe_status(self, protocol: Protocol) -> str:
        if self.status == "open" and self.holds:
            named = self.paused_for(protocol, ())
            unnamed = ["some participants"] if self.paused_populations and not named else []
            return f"Enrolment is open, but paused for {', '.join([*named, *unnamed, *self.paused_groups])}."
        return f"Enrolment is {'on hold' if self.status == 'hold' else self.status}."

    def admits(self, site: str | None, protocol: Protocol) -> bool:
        return site not in self.halted_sites and (site in self.active_sites or not protocol.activate_sites)

    def activate(self, site: str) -> str:
        self.halted_sites.pop(site, None)
        self.active_sites = sorted({*self.active_sites, site})
        return f"Site {site} has been activated."

    def halt(self, site: str, role: Role) -> str:
        # Once two roles have halted a site, neither may reopen it over the other's head.
        self.halted_sites[site] = role if self.halted_sites.get(site, role) == role else "dsmb"
        self.active_sites = [other for other in self.active_sites if other != site]
        return f"Enrolment at site {site} is halted."

    @contextmanager
    def as_it_was_for(self, enrolment: Dated, zone: tzinfo) -> Iterator[None]:
        """Meanwhile, leave out the holds that surely began after an enrolment which is reported late."""
        holds = self.holds
        self.holds = [it for it in holds if not (it.since and is_before(enrolment, Moment(it.since), zone))]
        try:
            yield
        finally:
            self.holds = holds

    def place(self, hold: Hold) -> None:
        if hold not in self.holds:
            self.holds.append(hold)

    def lift(self, holds: Collection[Hold]) -> None:
        self.holds = [hold for hold in self.holds if hold not in holds]

    def close_population(self, population: str, rule: str | None) -> None:
        """A person's closure is for good, and takes the place of any rule's."""
        self.closed_populations = sorted({*self.closed_populations, population})
        self.closures = [closure for closure in self.closures if closure.population != population]
        self._lift_hold_of(rule)

    def close_arm(self, arms: Collection[str], rule: str | None) -> None:
        """In a factorial trial, one margin is several `arms`."""
        for arm in arms:
            self.close(Closure(rule or "", arm, by_person=True))
        self._lift_hold_of(rule)

    def stop_randomisation(self, cells: Collection[str], rule: str | None) -> None:
        """It is for good, so the closures belong to no rule, by which they could be reopened."""
        self.close_arm(cells, None)
        self._lift_hold_of(rule)

    def end_rule(self, rule: str) -> None:
        self.ended_rules = sorted({*self.ended_rules, rule})
        self._lift_hold_of(rule)

    def _lift_hold_of(self, rule: str | None) -> None:
        self.lift([hold for hold in self.holds if rule and hold.rule == rule])

    def is_closed_for_good(self, population: str | None) -> bool:
        return population in self.closed_populations and all(it.population != population for it in self.closures)

    def has_closed(self, closure: Closure) -> bool:
        return closure in self.closures_in_force

    def close(self, closure: Closure) -> None:
        self.closures = [*(other for other in self.closures if other != closure), closure]
        if closure.population:
            self.closed_populations = sorted({*self.closed_populations, closure.population})

    def reopen(self, closure: Closure) -> None:
        """What two rules have closed stays closed until both closures are lifted."""
        self.closures[self.closures.index(closure)].reopened = True
        if closure.population and all(it.population != closure.population for it in self.closures_in_force):
            self.closed_populations.remove(closure.population)

    def revoke(self, closure: Closure) -> None:
        """As if it had never been made."""
        self.reopen(closure)
        self.closures.remove(closure)

    def confirm_closures(self) -> None:
        """From now on, only a person can lift them."""
        for closure in self.closures:
            closure.revocable_until = None

    def lock(self) -> None:
        self.closed_by_person = self.locked = True
        self.holds = []  # nobody could lift them, and they have nothing left to hold

    def lifted_by(self, role: Role, rule: str | None, protocol: Protocol) -> list[Hold]:
        """The holds that a `resume` would lift. Unless it names a rule, it never chooses between two rules."""
        if self.closed_by_person:
            raise Refused("Enrolment has been closed for good, and cannot be resumed.")
        named = [hold for hold in self.holds if rule in (None, hold.rule)]
        # Once a trial is full its status hides any hold, so the blinded get one answer whether there is one or not.
        if not named and role == "dsmb":
            too_few = "Too few arms are open. Reopen one, add one by amendment, or stop the trial."
            raise Refused(too_few if self.too_few_arms else "There is no such hold to lift.")
        theirs = [hold for hold in named if hold.may_be_lifted_by(role, protocol)]
        if not theirs:
            raise NotPermitted(f"There is no hold that the {role} role may lift.")
        if personal := [hold for hold in theirs if hold.rule is None]:
            return personal
        if len({hold.rule for hold in theirs}) > 1:
            raise Refused("Several rules hold enrolment. Resume each in turn, naming it in `rule`.")
        return theirs

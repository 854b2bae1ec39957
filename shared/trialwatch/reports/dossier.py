"""All that one report is written from. Whoever fills it in decides what its readers may know."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any

from trialwatch.conduct.agenda import Question
from trialwatch.conduct.amendments import Change
from trialwatch.conduct.drivers.doses.in_force import DoseInForce
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.status import RuleStatus
from trialwatch.protocol.events import Baseline
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.placebo import PLACEBO
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.reports.cases import Case
from trialwatch.reports.listed import CountedCases, Dosed
from trialwatch.reports.safety.profile import Profile
from trialwatch.rules.doses import escalations_of
from trialwatch.rules.escalations import escalation_of
from trialwatch.rules.registry import KINDS, chooses_doses

UNKNOWN_ARM = "Arm not known"


def group_label(protocol: Protocol, group: str | int | None, escalation: str | None = None) -> str:
    """Of someone who is enrolled. Where escalations run side by side, a dose means nothing without its own."""
    if isinstance(group, int) and escalations_of(protocol):
        whose = protocol.names.population(escalation) if escalation else "No escalation"
        return f"{whose}, {protocol.names.in_sentence.dose(group)}"
    return protocol.names.group(group) if group else UNKNOWN_ARM


@dataclass(frozen=True, slots=True)
class Signature:
    name: str
    at: datetime
    meaning: str


@dataclass(frozen=True, slots=True)
class Act:
    """Something that a person did: a recommendation, an answer to one, an action or the approval of an amendment."""

    verb: str
    by: str
    role: str
    at: datetime
    reason: str
    particulars: Mapping[str, Any] = field(default_factory=dict)
    minutes: str | None = None
    signature: Signature | None = None
    is_new: bool = True  # since the last meeting
    is_advice: bool = False
    answer: "Act | None" = None  # the sponsor's, to advice
    lapse: str | None = None  # a sentence, if advice can no longer be answered


@dataclass(frozen=True, slots=True)
class Amendment:
    version: int
    purpose: str | None
    approval: Act
    changes: Sequence[Change]


@dataclass(frozen=True, slots=True)
class RuleRecord:
    decisions: Sequence[Decision]
    now: RuleStatus | None  # none in the report of a look
    outdated: Mapping[str, str] = field(
        default_factory=dict
    )  # by a look's decision: its reason, on the data as they are
    only_alerts: bool = False  # its other decisions are with the key to the coded arms
    in_force: DoseInForce | None = None  # at the cut, with every override until then
    # Only for readers who may see participants by name:
    dosed: Sequence[Dosed] = ()
    cases: CountedCases | None = None


@dataclass(frozen=True, slots=True)
class Meeting:
    """The trial at an earlier named cut."""

    name: str
    at: datetime
    enrolment: str
    enrolled: Sequence[Case]
    decisions: Collection[str]


@dataclass(frozen=True)
class Dossier:
    protocol: Protocol
    protocol_version: int
    cut: str
    cut_at: datetime
    trial_time: datetime
    place: str | None  # in the log
    readers: Collection[str]
    closed: bool
    site: str | None
    enrolment: str
    by_group: bool
    cases: Sequence[Case]  # in order of arrival, with those who were only screened
    rules: Mapping[str, RuleRecord]
    records: Sequence[ParticipantRecord]  # for a dose rule's plot
    amendments: Sequence[Amendment]
    acts: Sequence[Act]
    locked: bool = False
    places: int | None = None  # the limit of enrolment, if a rule has `resize`
    stopped: bool = False
    site_names: Mapping[str, str] = field(default_factory=dict)  # by code
    cautions: Sequence[str] = ()  # about the data at the cut
    importing: bool = False  # the cut falls part of the way through a file
    questions: Sequence[Question] = ()
    unblindings: Sequence[Act] = ()
    sentinels: Sequence[str] = ()  # who they were at each dose, and what befell them
    last_meeting: Meeting | None = None
    arm_codes: Mapping[str, str] = field(default_factory=dict)  # by arm, in the codes' order
    profiles: Callable[[], Mapping[str, Profile]] = dict  # by participant; it reads all their laboratory results

    @cached_property
    def enrolled(self) -> list[Case]:
        return [case for case in self.cases if case.enrolled_at]

    @cached_property
    def columns(self) -> list[tuple[str, list[Case]]]:
        """The denominators of every table: each arm, or each dose that has been given, any unknown, and everyone."""
        if not self.by_group:
            return [("All", self.enrolled)]
        if arm := self.protocol.sole_arm:
            return [(self.label(arm), self.enrolled)]
        doses = sorted({case.group for case in self.enrolled if isinstance(case.group, int)})
        unknown = [None] if any(case.group is None for case in self.enrolled) else []
        groups: list[str | int | None] = [*self.protocol.arms, *doses, *[PLACEBO] * self.protocol.has_placebo, *unknown]
        split = [(self.label(group), [case for case in self.enrolled if case.group == group]) for group in groups]
        if escalations := escalations_of(self.protocol):
            labels = (group_label(self.protocol, group, it) for it in (*escalations, None) for group in groups)
            members: dict[str, list[Case]] = {label: [] for label in labels}
            for case in self.enrolled:
                members[self.label(case.group, case.baseline)].append(case)
            split = [(label, cases) for label, cases in members.items() if cases]
        return [*split, ("All", self.enrolled)]

    @property
    def splits(self) -> bool:
        """Whether there are groups to tell apart, and it may."""
        return len(self.columns) > 1

    @property
    def partly_open_arms(self) -> list[str]:
        """Those that were added or closed, so that some participants could not have been randomised to them."""
        missed = {arm for case in self.cases for arm in case.missed}
        return [arm for arm in self.protocol.arms if arm in missed]

    @property
    def decisions(self) -> list[Decision]:
        return [decision for record in self.rules.values() for decision in record.decisions]

    @property
    def primary_rules(self) -> list[str]:
        """The one that the protocol names, or else those that choose doses or can find benefit."""
        if named := self.protocol.dsmb_reports.primary_rule:
            return [named] if named in self.rules else []
        kinds = {name: it.kind for name, it in self.protocol.rules.items() if name in self.rules and not it.retired}
        return [name for name, it in kinds.items() if chooses_doses(it) or "benefit" in KINDS.for_display(it).verdicts]

    def in_reading_order(self) -> "Dossier":
        """The primary rule first, and then those that have alerted."""
        primary, alerted = self.primary_rules, {it.rule for it in self.decisions if it.fired}
        ranked = sorted(self.rules.items(), key=lambda item: (item[0] not in primary, item[0] not in alerted))
        return replace(self, rules=dict(ranked))

    @property
    def names_participants(self) -> bool:
        """Others who knew a few participants' arms could split a pooled listing. The monitor can read every case."""
        return self.by_group or (self.closed and set(self.readers) - UNBLINDED == {"safety_monitor"})

    @property
    def shows_dosing(self) -> bool:
        """Where the arms are not made to look alike, that a dose was given at all can betray the arm."""
        return self.by_group or self.protocol.is_double_blind or not self.protocol.arms

    @property
    def for_sites(self) -> bool:
        """It goes to every site, and none may learn how another is doing."""
        return "site" in self.readers and self.site is None

    @property
    def grouping(self) -> str:
        return "Arm" if self.protocol.arms else "Dose"

    def label(self, group: str | int | None, baseline: Baseline | None = None) -> str:
        return group_label(self.protocol, group, escalation_of(self.protocol, baseline or {}))

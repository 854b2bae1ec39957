"""The part of a trial's state that stays small, and is saved whole after every step."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from trialwatch.conduct.census import Census
from trialwatch.conduct.enrolment import EnrolmentStatus
from trialwatch.conduct.inputs import Allocation
from trialwatch.conduct.randomiser import Balance
from trialwatch.conduct.refused_files import FileTopic
from trialwatch.conduct.reminders import Reminders
from trialwatch.conduct.roster import Tally
from trialwatch.conduct.saved.dosing_holds import DosingHolds
from trialwatch.conduct.saved.stock import Stock
from trialwatch.conduct.shelf import Shelf
from trialwatch.conduct.unenrolled import Unenrolled
from trialwatch.conduct.unmatched_data import Unseen
from trialwatch.protocol.errata import Erratum
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.sites import Site
from trialwatch.rules.registry import Build

# Raise this when the shape or meaning of any saved state changes. Older state is then rebuilt from the log.
STATE_FORMAT = 7

BEFORE_ANYTHING = datetime.min.replace(tzinfo=UTC)
NO_ARM = "no_arm"  # among `arm_doubts`


@dataclass(frozen=True, slots=True)
class Code:
    """A kit or randomisation number."""

    arm: str | None = None
    given_to: str | None = None  # who was last given it here
    named_by: tuple[str, ...] = ()  # the participants whose events give it


@dataclass(slots=True)
class TrialState:
    now: datetime = BEFORE_ANYTHING
    protocol_version: int = 1
    events: int = 0
    participants: int = 0
    enrolled: int = 0
    seed: str = ""
    reseeded: bool = False  # by a restore
    draws: int = 0
    lacking: list[Erratum] = field(default_factory=list)  # the corrections that the log has not yet come to
    importing: bool = False  # a file's events are coming in, and later rows may bear on earlier dates
    joining: bool = False  # a code list is half applied
    correcting: bool = False  # a file with corrections is half applied
    gathering: bool = False  # a batch is half applied, and a derived endpoint may depend on the rest
    more_until: datetime | None = None  # another file was promised, and is awaited until then
    refused_files: list[FileTopic] = field(default_factory=list)  # each is awaited until it is sent again
    put_off: dict[str, bool] = field(default_factory=dict)  # whose "no" waits for these, or if true, their admission
    by_correction: bool = False  # the rules are being consulted because of a correction, or of such a file
    leaps: list[str] = field(default_factory=list)  # the events that moved trial time suspiciously far
    enrolment: EnrolmentStatus = field(default_factory=EnrolmentStatus)
    added_sites: dict[str, Site] = field(default_factory=dict)  # by code: those that people have added to the list
    site_arms: dict[str, str] = field(default_factory=dict)  # in a cluster trial, what each site has been given
    activated_since_restore: list[str] = field(default_factory=list)
    dosing: DosingHolds = field(default_factory=DosingHolds)
    allocations: Shelf[Allocation] = field(default_factory=Shelf)  # given, and not yet confirmed by an enrolment
    allocations_stand: str = ""  # the terms of admission against which they were all last checked
    codes: Shelf[Code] = field(default_factory=Shelf)
    stock: Stock = field(default_factory=Stock)
    listed: Shelf[str] = field(default_factory=Shelf)  # by participant, heard of or not: their arm on a code list
    arm_doubts: Tally = field(default_factory=dict)
    unrecorded_deaths: int = 0
    late_values: Tally = field(default_factory=dict)  # those used though far after their window, by endpoint and group
    late_verdicts: dict[str, dict[int, str]] = field(default_factory=dict)  # warnings of them, by rule and look
    released: bool = False  # the trial has been unblinded
    balance: Balance = field(default_factory=Balance)
    weights: dict[str, dict[str, float]] = field(default_factory=dict)  # for allocation: by the rule that set them
    weights_fault: str | None = None  # why they cannot be followed
    census: Census = field(default_factory=Census)
    reminders: Reminders = field(default_factory=Reminders)
    unseen: Unseen = field(default_factory=Unseen)
    unenrolled: Unenrolled = field(default_factory=Unenrolled)
    in_no_escalation: list[str] = field(default_factory=list)  # who is enrolled, and under no dose rule
    screening: Tally = field(default_factory=dict)
    queries: Tally = field(default_factory=dict)  # by tag; `counts_for` makes them fit for a reader
    last_told: dict[str, datetime] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    builds: dict[str, Build] = field(default_factory=dict)  # of the kinds of rule that wrote `memories`
    memories: dict[str, Any] = field(default_factory=dict)

    def listed_sites(self, protocol: Protocol) -> dict[str, Site]:
        return self.added_sites | protocol.sites

    def site_names(self, protocol: Protocol) -> dict[str, str]:
        """By code, as in "Leeds (LDS)", for those that have a name."""
        return {code: f"{it.name} ({code})" for code, it in self.listed_sites(protocol).items() if it.name}

    @property
    def awaits_arms(self) -> bool:
        """Whether anyone who is enrolled has yet to be counted on their arm."""
        return self.joining or NO_ARM in self.arm_doubts

    @property
    def awaits_data(self) -> bool:
        return self.gathering or self.more_until is not None

    @property
    def shelves(self) -> dict[str, Shelf[Any]]:
        return {
            "allocations": self.allocations,
            "codes": self.codes,
            "listed": self.listed,
            "strata": self.balance.strata,
            **self.stock.shelves,
        }

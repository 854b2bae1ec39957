"""What people ask of a running trial."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from trialwatch.protocol import limits
from trialwatch.protocol.allocation import SITE
from trialwatch.protocol.events import Baseline, check_baseline
from trialwatch.protocol.fields import Count, Instant, Label, Model, Name, Prose, TimeZone
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.roles import Role

Verb = Literal[
    "hold",
    "resume",
    "stop",
    "close",
    "close_population",
    "close_arm",
    "stop_randomisation",
    "end_rule",
    "reopen",
    "lock",
    "unblind",
    "sign_cut",
    "override",
    "set_cohort_size",
    "expand",
    "review_sentinels",
    "look",
    "confirm",
    "decline",
    "accept_size",
    "decline_size",
    "cancel_allocation",
    "add_site",
    "activate_site",
    "halt_site",
    "close_report",
    "record_review",
    "advance_clock",
]

# Each follows "to", as in "I recommend to".
PHRASES = {
    "continue": "continue the trial as planned",
    "hold": "put enrolment on hold",
    "resume": "resume enrolment",
    "stop": "stop the trial",
    "close": "close enrolment",
    "close_population": "close enrolment for one population",
    "close_arm": "close one arm",
    "stop_randomisation": "stop one randomisation, while the others go on",
    "end_rule": "end one rule, while the trial goes on",
    "reopen": "reopen an arm or population that a rule closed",
    "override": "override the next dose",
    "set_cohort_size": "change the cohort size",
    "expand": "end escalation and begin expansion",
    "review_sentinels": "clear the sentinels, so that the rest of their cohort may be dosed",
    "look": "do an unplanned interim analysis",
    "confirm": "confirm the chosen subgroup",
    "decline": "decline the chosen subgroup",
    "accept_size": "accept the proposed sample size",
    "decline_size": "decline the proposed sample size",
    "activate_site": "activate a site",
    "add_site": "add a site",
    "halt_site": "halt a site",
    "record_review": "record a review by the board",
    "cancel_allocation": "cancel an allocation",
    "close_report": "close a regulatory report",
    "advance_clock": "advance trial time",
    "sign_cut": "accept the cleaned data cut, and confirm its analysis",
    "lock": "lock the database, which ends the trial",
    "unblind": "unblind the trial, so that its members can see who was on which arm",
}

SIZE_VERBS: tuple[Verb, ...] = ("accept_size", "decline_size")
RULE_VERBS: tuple[Verb, ...] = (
    "override",
    "set_cohort_size",
    "expand",
    "review_sentinels",
    "look",
    "confirm",
    "decline",
    *SIZE_VERBS,
    "sign_cut",
)  # carried out by a rule
_MAY_NAME_A_RULE: tuple[Verb, ...] = (
    "hold",
    "resume",
    "stop",
    "close",
    "close_population",
    "close_arm",
    "stop_randomisation",
    "end_rule",
    "reopen",
    *RULE_VERBS,
)
_NEEDED_BY: dict[str, tuple[Verb, ...]] = {
    "dose": ("override",),
    "population": ("close_population",),
    "arm": ("close_arm", "stop_randomisation"),
    "size": ("set_cohort_size",),
    "participant": ("cancel_allocation", "close_report"),
    "event": ("close_report",),
    "site": ("add_site", "activate_site", "halt_site"),
    "to": ("advance_clock",),
}
_OPTIONAL_FOR: dict[str, tuple[Verb, ...]] = {
    "dose": ("resume",),
    "population": ("reopen",),
    "arm": ("reopen", "resume"),
    "participant": ("hold", "resume"),
}
_ONLY_FOR: dict[str, tuple[Verb, ...]] = {
    "cohort": ("resume",),
    "resume": ("override", "expand"),
    "doses": ("expand",),
    "dosing": ("hold",),
    "site_name": ("add_site",),
    "time_zone": ("add_site",),
}
ADDS_SITES: frozenset[Role] = frozenset({"sponsor", "data_manager", "dsmb"})
_WHOM = ("participant", "cohort", "dose", "arm")

Levels = Annotated[list[Count], Field(min_length=1, max_length=limits.DOSES)]


class Action(Model):
    action: Verb
    reason: Prose
    minutes: Prose | None = Field(default=None, description="Of the meeting that decided, or where they are filed.")
    rule: Name | None = Field(default=None, description="The rule that this answers or instructs.")
    dose: Count | None = Field(
        default=None, description="For `override`: the dose to give next. For `resume`: one that is held."
    )
    resume: bool | None = Field(default=None, description="For `override` and `expand`: also lift the rule's hold.")
    doses: Levels | None = Field(default=None, description="For `expand`: the levels that the committee chooses.")
    population: Name | None = Field(default=None, description="For `close_population`, or `reopen`.")
    arm: Label | None = Field(
        default=None,
        description="For `close_arm` and `reopen`. For `resume`: one whose dosing is held. "
        "For `stop_randomisation`: the arm that everyone is given from now on.",
    )
    cohort: Label | None = Field(default=None, description="For `resume`: the cohort that is held.")
    dosing: bool | None = Field(default=None, description="For `hold`: also hold the dosing of those enrolled.")
    size: Count | None = Field(default=None, description="For `set_cohort_size`.")
    participant: Label | None = Field(
        default=None,
        description="For `cancel_allocation` and `close_report`. For `hold` and `resume`: their dosing alone.",
    )
    event: Label | None = Field(default=None, description="For `close_report`: the adverse event's id.")
    site: Label | None = Field(default=None, description="For `add_site`, `activate_site` and `halt_site`: its code.")
    site_name: Label | None = Field(default=None, description="For `add_site`.")
    time_zone: TimeZone | None = Field(default=None, description="For `add_site`.")
    to: Instant | None = Field(default=None, description="For `advance_clock`: the new trial time.")

    @property
    def holds_dosing(self) -> bool:
        return self.action == "hold" and bool(self.participant or self.dosing)

    @property
    def names_whom(self) -> bool:
        """Whether a `hold` or `resume` is confined to one participant or group."""
        return any(getattr(self, key) is not None for key in _WHOM)

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        reopens = self.action == "reopen"
        for key, verbs in _NEEDED_BY.items():
            optional = _OPTIONAL_FOR.get(key, ())
            if (self.action in verbs) != (getattr(self, key) is not None) and self.action not in optional:
                also = f"; {' and '.join(optional)} may take it" if optional else ""
                yield Problem((key,), f"is required for {' and '.join(verbs)}, and for no other action{also}")
        for key, verbs in _ONLY_FOR.items():
            if getattr(self, key) is not None and self.action not in verbs:
                yield Problem((key,), f"applies only to {' and '.join(verbs)}; remove it")
        if self.action == "resume" and len(named := [key for key in _WHOM if getattr(self, key) is not None]) > 1:
            yield Problem((named[1],), f"cannot be resumed together with a {named[0]}; name one of them")
        if self.action == "resume" and self.dose and self.dose > len(protocol.doses):
            yield Problem(("dose",), f"{self.dose} is not one of this protocol's dose levels")
        if self.doses and len(set(self.doses)) < len(self.doses):
            yield Problem(("doses",), "names a dose twice; name each once")
        if self.doses and max(self.doses) > len(protocol.doses):
            yield Problem(("doses",), f"{max(self.doses)} is not one of this protocol's dose levels")
        if self.action == "expand" and self.resume and not self.doses:
            yield Problem(("resume",), "applies to expand only with `doses`; remove it")
        if self.participant and self.dosing is False:
            yield Problem(("dosing",), "is all that a hold on one participant holds; remove it")
        if reopens and (self.arm is None) == (self.population is None):
            yield Problem(("arm",), "or `population` is required for reopen; name one of them")
        arms = protocol.arm_names
        if self.action == "stop_randomisation":
            arms = [*protocol.factorial.endings] if protocol.factorial else []
        if self.action == "stop_randomisation" and not arms:
            yield Problem(("action",), "stop_randomisation is only for a trial with `randomisations`; use close_arm")
        elif self.arm is not None and self.arm not in arms:
            yield Problem(("arm",), not_among(self.arm, "an arm", arms))
        elif self.action in _NEEDED_BY["arm"]:
            yield from self._check_randomisation(protocol)
        paused = protocol.rules[self.rule].held_population if self.rule in protocol.rules else None
        if self.action == "close_population" and self.population and paused and paused != self.population:
            yield Problem(
                ("rule",), f"pauses {paused}, and naming it would lift that pause; close {paused}, or name no rule"
            )
        if self.rule is not None and self.rule not in protocol.rules:
            yield Problem(("rule",), not_among(self.rule, "a rule", protocol.rules))
        yield from protocol.check_population("population", self.population)
        if self.rule is not None and self.action not in _MAY_NAME_A_RULE:
            yield Problem(("rule",), f"does not apply to {self.action}; remove it")
        if self.rule is None and (reopens or self.action in ("end_rule", *RULE_VERBS)):
            yield Problem(("rule",), f"is required for {self.action}; name the rule")
        if self.action == "add_site" and self.site in protocol.sites:
            yield Problem(("site",), "is in the protocol already; only an amendment can change it")
        elif self.action == "add_site" and protocol.clusters and protocol.sites:
            yield Problem(("site",), "would be a new cluster; add it to the protocol's `sites` by amendment")
        if self.action == "advance_clock" and protocol.clock != "occurred":
            yield Problem(("action",), "advance_clock needs `clock: occurred`; this trial follows the real clock")

    def _check_randomisation(self, protocol: Protocol) -> Iterator[Problem]:
        """Naming a rule lifts its hold, which an act on another randomisation does nothing to answer."""
        margin = protocol.seen_by(protocol.rules[self.rule]).margin if self.rule in protocol.rules else None
        if margin and (own := margin.factorial.randomisation_of(self.arm or "")) not in (None, margin.randomisation):
            said = f"belongs to the randomisation {own}, but rule {self.rule} is about {margin.randomisation}"
            yield Problem(("arm",), f"{said}; name an arm of {margin.randomisation}, or another rule")

    def permitted_roles(self, protocol: Protocol) -> set[Role]:
        deciders: set[Role] = {rule.decided_by for rule in protocol.rules.values()} or {"dsmb"}
        match self.action:
            case "resume" | "stop" | "close_population" | "reopen" | "override" | "expand" if self.rule:
                return {protocol.rules[self.rule].decided_by}
            case "close_arm" | "stop_randomisation" | "end_rule" if self.rule:
                return {protocol.rules[self.rule].decided_by}
            case "set_cohort_size" if self.rule:
                return {"dsmb", protocol.rules[self.rule].decided_by}
            case "review_sentinels" if self.rule:
                rule = protocol.rules[self.rule]
                return {getattr(rule, "sentinel_reviewer", rule.decided_by)}
            case "look" | "confirm" | "decline" | "accept_size" | "decline_size":
                return {"dsmb"}  # whether these are possible depends on results
            case "hold" | "resume" | "activate_site" | "halt_site":
                return {"dsmb", "safety_monitor", "sponsor"}
            case "add_site":
                return set(ADDS_SITES)
            case "sign_cut":
                return {"statistician"}
            case "lock":
                return {"statistician", "data_manager"}
            case "unblind":
                return {"statistician", "sponsor"}
            case "record_review":
                return {"dsmb"}
            case "close_report":
                return {"safety_monitor", "sponsor"}
            case "close":
                return deciders | {"sponsor"}
            case "cancel_allocation":
                return {"site", "edc", "data_manager"}
            case "advance_clock":
                return {"data_manager", "statistician"}
        return deciders


class AllocationRequest(Model):
    participant: Label
    site: Label | None = None
    baseline: Baseline = {}

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from check_baseline(self.baseline, protocol)
        for name, field in protocol.ranged_fields.items():
            if fault := field.out_of_range(self.baseline.get(name)):
                yield Problem(("baseline", name), fault)
        factors = set(protocol.allocation.factors if protocol.allocation else ())
        if self.site is None and (SITE in factors or protocol.activate_sites or protocol.clusters):
            yield Problem(("site",), "is required by this protocol; add it")
        needed = factors - {SITE}
        if (eligible := protocol.eligibility) and not protocol.includes(eligible, self.baseline):
            undecided = protocol.may_include(eligible, self.baseline)
            needed = needed.union(*protocol.populations[eligible]) if undecided else set()
        for name in sorted(needed):
            if self.baseline.get(name) is None:
                yield Problem(("baseline", name), "is needed to allocate; add it")

"""Drives the pure fold as the service would, with no database."""

from support.trials import Events, day
from trialwatch.conduct.actions import check_action
from trialwatch.conduct.amendments import check_amendment
from trialwatch.conduct.inputs import ActionTaken, Amendment, Demand, Seed, Tick, Upgrade
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.outputs import Decision, Finding, Notice
from trialwatch.conduct.status import status_of
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.actions import Action, AllocationRequest
from trialwatch.protocol.events import parse_event
from trialwatch.protocol.problems import refuse_if_any


class Fold:
    """Add to `events`; whatever is asked next sees them. Trial time follows the events' own dates."""

    def __init__(self, protocol, events=None, *, as_released=False):
        """`as_released` conducts the trial as 0.3.0 did, until `upgrade`."""
        self.protocol = load_protocol({"clock": "occurred"} | protocol)
        self.events = Events() if events is None else events
        self._trial, self._outputs, self._folded = Trial(self.protocol), [], 0
        if as_released:
            self._trial.apply(Seed("a seed", corrections=()), day(0))

    @property
    def trial(self):
        for content in self.events[self._folded :]:
            self._outputs += self._trial.apply(parse_event(content, self.protocol), day(self.events.day))
        self._folded = len(self.events)
        return self._trial

    @property
    def status(self):
        return status_of(self.trial, self.protocol.rules)

    @property
    def decisions(self):
        return self._of(Decision)

    @property
    def looks(self):
        return [decision for decision in self.decisions if decision.look]

    @property
    def warnings(self):
        return [decision for decision in self.decisions if decision.look is None]

    def findings(self, kind):
        return [finding for finding in self._of(Finding) if finding.kind == kind]

    def notices(self, topic):
        return [notice for notice in self._of(Notice) if notice.topic == topic]

    def wait_until(self, days):
        trial, self.events.day = self.trial, days
        self._outputs += trial.advance_to(day(days))

    def tick(self, **marks):
        """Begin or end a file."""
        trial = self.trial
        self._outputs += trial.apply(Tick(**marks), day(self.events.day))

    def act(self, role, verb, **more):
        action, trial = Action(action=verb, reason="as agreed", **more), self.trial
        check_action(trial, action, role)
        self._outputs += trial.apply(ActionTaken(action, role), day(self.events.day))

    def amend(self, protocol):
        trial, new = self.trial, load_protocol({"clock": "occurred"} | protocol)
        refuse_if_any(check_amendment(trial.protocol, new, trial.rules))
        self._outputs += trial.apply(Amendment(trial.state.protocol_version + 1, new), day(self.events.day))
        self.protocol = new

    def upgrade(self):
        """The decisions that the corrections call for."""
        outputs = self.trial.apply(Upgrade(), day(self.events.day))
        self._outputs += outputs
        return [output for output in outputs if isinstance(output, Decision)]

    def allocation(self, participant, **more):
        trial = self.trial
        if trial.awaits_demand:
            self._outputs += trial.apply(Demand(), day(self.events.day))
        allocation, is_new = trial.admission.answer(AllocationRequest(participant=participant, **more))
        if is_new:
            self._outputs += trial.apply(allocation, day(self.events.day))
        return allocation

    def dose_for(self, participant, **more):
        return self.allocation(participant, **more).dose

    def _of(self, kind):
        assert self.trial
        return [output for output in self._outputs if isinstance(output, kind)]

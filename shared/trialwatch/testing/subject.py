"""What the checks are run on: the author's protocol, and the trials that are played under it."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from random import Random
from typing import Any

from trialwatch.conduct.loading import load_protocol, protocol_text
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.events import Event, parse_event
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.protocol.problems import not_among
from trialwatch.rules.doses import dose_rule_of
from trialwatch.rules.look_settings import LookSettings
from trialwatch.simulation.scenarios import written_scenarios
from trialwatch.simulation.study import simulated_trial
from trialwatch.testing.participants import Given, Invented
from trialwatch.testing.playing import Play
from trialwatch.testing.run import CheckFailed, Run

Source = Path | str | dict[str, Any]

_USUAL_PLACES, _MOST_PLACES = 40, 300
_SPARE_SEEDS = 10


@dataclass(frozen=True)
class Subject:
    source: Source
    scenarios: Source | None
    events: Sequence[Event | dict[str, Any]] | None
    only: Collection[str]
    seeds: Sequence[int]
    participants: int | None
    _played: dict[tuple[int, bool], Run] = field(default_factory=dict)

    @cached_property
    def protocol(self) -> Protocol:
        return load_protocol(_read(self.source))

    @cached_property
    def content(self) -> dict[str, Any]:
        source = _read(self.source)
        return source if isinstance(source, dict) else dict(parse_document(source).content)

    @cached_property
    def written_scenarios(self) -> list[dict[str, Any]]:
        return [] if self.scenarios is None else written_scenarios(_read(self.scenarios), self.protocol)

    @cached_property
    def places(self) -> int:
        """With some to spare beyond the last look, because not everyone who is enrolled comes to count."""
        if found := dose_rule_of(self.protocol):
            return self.participants or 2 * found[1].max_participants
        looks = (it.looks for it in self.rules.values() if isinstance(it, LookSettings))
        planned = max((it[-1] for it in looks if isinstance(it, list)), default=0) * 5 // 4 or _USUAL_PLACES
        return self.participants or min(self.protocol.max_participants or planned, _MOST_PLACES)

    @cached_property
    def rules(self) -> dict[str, RuleSettings]:
        active = {name: rule for name, rule in self.protocol.rules.items() if not rule.retired}
        for name in self.only:
            if name not in active:
                raise CheckFailed(f"rules: {not_among(name, 'a rule of the protocol', active)}")
        if not active:
            raise CheckFailed("The protocol has no rule to check. Add one of your kind.")
        return {name: active[name] for name in self.only or active}

    @cached_property
    def tidy(self) -> list[Run]:
        return self._runs(tidy=True)

    @cached_property
    def untidy(self) -> list[Run]:
        return self._runs(tidy=False)

    def with_settings(self, rule: str, **changes: Any) -> Protocol:
        """Raises `InvalidInput`."""
        rules = self.content["rules"]
        return load_protocol(self.content | {"rules": rules | {rule: rules[rule] | changes}})

    def try_out(self, attempt: Callable[[Run], Iterable[str]], lack: str, *, tidy: bool = True) -> list[Run]:
        """`attempt` names the rules that it exercised in a trial. More trials are played until each has been."""
        runs, waiting, first_spare = list[Run](), set(self.rules), max(self.seeds, default=-1) + 1
        for seed in (*self.seeds, *range(first_spare, first_spare + _SPARE_SEEDS)):
            if (seed, tidy) not in self._played:
                self._played[seed, tidy] = self._play(seed, tidy=tidy)
            runs.append(self._played[seed, tidy])
            waiting.difference_update(attempt(runs[-1]))
            if not waiting and len(runs) >= len(self.seeds):
                return runs
        raise CheckFailed(
            f"Nothing was checked: in {len(runs)} trials, rule {min(waiting)} {lack}. Give a smaller protocol, more "
            "`participants`, or `scenarios` or `events` under which it does."
        )

    def _runs(self, *, tidy: bool) -> list[Run]:
        return self.try_out(lambda run: filter(run.looks, self.rules), "never took a look or fired", tidy=tidy)

    def _play(self, seed: int, *, tidy: bool) -> Run:
        protocol, scenarios = self.protocol, self.written_scenarios
        if self.events is not None:
            events = [
                parse_event(it, protocol.for_finished_data()) if isinstance(it, dict) else it for it in self.events
            ]
        elif scenarios:
            events = list(simulated_trial(protocol, {"scenarios": [scenarios[seed % len(scenarios)]]}, seed=seed))
        else:
            people = Invented(protocol, self.places, Random(f"participants {seed}"))
            return Play(protocol, people, seed, tidy=tidy).until_the_lock(self.places)
        return Play(protocol, Given(events), seed, tidy=tidy).until_the_lock(self.participants or len(events))


def _read(source: Source) -> str | dict[str, Any]:
    return protocol_text(source.read_bytes()) if isinstance(source, Path) else source

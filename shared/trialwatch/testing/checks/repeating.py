"""The same log must give the same outputs: again, after a restart, and however it is split into steps."""

from random import Random

from trialwatch.conduct.inputs import Tick
from trialwatch.conduct.outputs import Notice
from trialwatch.protocol.events import AnyEvent
from trialwatch.testing.run import Run, require_same
from trialwatch.testing.subject import Subject

_KEEP_NOTHING = (
    "The service builds a design afresh at any step, and calls it whenever someone reads the status. So it must keep "
    "nothing on `self` between calls, and change nothing that it is handed."
)


def determinism(subject: Subject) -> None:
    advice = "A design may not read the clock, draw unseeded random numbers, or keep anything in a global."
    for run in subject.untidy:
        again = Run(subject.protocol, run.steps)
        require_same(run.outputs, again.outputs, f"When trial {run.seed} was run again from its log", advice)


def restart(subject: Subject) -> None:
    for run in subject.untidy:
        again, when = Run(subject.protocol), f"When trial {run.seed} was saved and restored after every entry"
        for step in run.steps:
            require_same(step.outputs, again.apply(step.entry, step.at).outputs, when, _KEEP_NOTHING)
            again.restart()
        require_same([run.status()], [again.status()], when, _KEEP_NOTHING)


def batching(subject: Subject) -> None:
    for run in subject.untidy:
        again, draw, done = Run(subject.protocol), Random(run.seed), 0
        while batch := run.steps[done : done + draw.choice([1, 3, 10, 20])]:
            if done:
                last = again.steps[-1].at
                again.apply(Tick(), last + (batch[0].at - last) * draw.random())
            again.trial.roster.fetch(it.entry.participant for it in batch if isinstance(it.entry, AnyEvent))
            again.follow(batch)
            again.status()
            again.restart()
            done += len(batch)
        # How often a reminder is repeated does depend on when the clock is read.
        expected, found = (
            [it for it in each.outputs if not isinstance(it, Notice) or it.decision] for each in (run, again)
        )
        when = f"When trial {run.seed} came in batches, and its status was read between them"
        require_same(expected, found, when, _KEEP_NOTHING)

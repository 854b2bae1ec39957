"""What a design returns must be fit to log and to show."""

from math import isfinite
from typing import Any

from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.status import status_of
from trialwatch.plots import rule_plot
from trialwatch.protocol_checks import warnings_about
from trialwatch.reports.evidence import evidence_of
from trialwatch.rules.judgement import NOT_EVALUABLE
from trialwatch.rules.registry import KINDS
from trialwatch.rules.slips import Slip, slips_refused
from trialwatch.testing.run import CheckFailed, Run
from trialwatch.testing.subject import Subject

_LARGEST_WHOLE_NUMBER = 2**53 - 1  # that canonical JSON can hold


def verdicts(subject: Subject) -> None:
    for rule, settings in subject.rules.items():
        declared = {"continue", NOT_EVALUABLE, *KINDS[settings.kind].verdicts}
        for it in _judgements(subject, rule):
            if it.verdict not in declared:
                raise CheckFailed(f"Rule {rule} gave the verdict {it.verdict!r}. Add it to the kind's `verdicts`.")
            if not it.reason.strip():
                raise CheckFailed(
                    f"Rule {rule} gave the verdict {it.verdict!r} with no reason. Say why, in a sentence."
                )


def valid_json(subject: Subject) -> None:
    for rule in subject.rules:
        for it in _judgements(subject, rule):
            for part in "n", "values", "inputs", "thresholds":
                _check_plain(getattr(it, part), f"Rule {rule} cannot be logged as it is: {part}")


def display(subject: Subject) -> None:
    """Pages and reports would fall back to the general form. Here a part that raises fails, with its traceback."""
    try:
        with slips_refused():
            _show(subject)
    except Slip as slip:
        raise CheckFailed(str(slip)) from slip.__cause__


def _show(subject: Subject) -> None:
    protocol, unstarted = subject.protocol, Run(subject.protocol)
    list(warnings_about(protocol))
    for rule in subject.rules:
        runs = [run for run in (*subject.tidy, *subject.untidy) if run.looks(rule)]
        logged = [Decision.model_validate_json(it.model_dump_json()) for run in runs for it in run.decisions(rule)]
        for decision in logged:
            evidence_of(decision, protocol)
        unstarted.trial.rules[rule].tables()
        _draw(unstarted, rule)
        if not _draw(runs[-1], rule):
            raise CheckFailed(f"Rule {rule} has no plot, though it has decided. Return None only before that.")


def _draw(run: Run, rule: str) -> bool:
    trial, now = run.trial, status_of(run.trial, [rule]).rules[rule]
    plot = rule_plot(
        trial.protocol, rule, run.decisions(rule), now, trial.records(), locked=trial.state.enrolment.locked
    )
    return plot is not None and bool(plot.svg())


def _judgements(subject: Subject, rule: str) -> list[Any]:
    """Its decisions, and what the status shows of it before any data and at the end."""
    runs = [Run(subject.protocol), *subject.tidy, *subject.untidy]
    return [it for run in runs for it in (*run.decisions(rule), run.trial.rules[rule].view())]


def _check_plain(value: object, path: str) -> None:
    match value:
        case None | str():
            pass
        case float() if isfinite(value):
            pass
        case int() if abs(value) <= _LARGEST_WHOLE_NUMBER:
            pass
        case list() | tuple():
            for index, item in enumerate(value):
                _check_plain(item, f"{path}[{index}]")
        case dict():
            for key, item in value.items():
                if not isinstance(key, str):
                    raise CheckFailed(f"{path} has the key {key!r}, which would be read back as text. Use `str`.")
                _check_plain(item, f"{path}[{key!r}]")
        case _:
            raise CheckFailed(f"{path} is {value!r}. Use None, bool, int, a finite float, str, list or dict.")

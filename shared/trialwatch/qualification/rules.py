"""The reference cases of every installed kind of rule."""

from collections.abc import Iterator
from functools import partial

from trialwatch.qualification.cases import Subjects
from trialwatch.rules import ReferenceCase
from trialwatch.rules.registry import KINDS


def rule_subjects() -> Subjects:
    """One for each kind that has cases, so that a broken package fails only its own."""
    return {f"Rules: {name}": partial(_cases, name) for name in KINDS if _may_have_cases(name)}


def kinds_without_cases() -> list[str]:
    return [name for name in KINDS if not _may_have_cases(name)]


def _may_have_cases(name: str) -> bool:
    try:
        return KINDS[name].reference_cases is not None
    except Exception:  # it fails again under its own subject, where the error is reported
        return True


def _cases(name: str) -> Iterator[ReferenceCase]:
    if cases := KINDS[name].reference_cases:
        yield from cases()

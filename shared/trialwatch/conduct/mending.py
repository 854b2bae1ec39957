"""Works out what reading everyone's data again has changed, after an upgrade or an amendment, and says why."""

import re
from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace

from trialwatch.conduct.drivers.base import ON_CORRECTED_DATA, SINCE_SIGNING, AnyDriver, Ruling
from trialwatch.protocol.errata import ERRATA, Erratum
from trialwatch.protocol.model import Protocol
from trialwatch.rules.judgement import Judgement

AMENDED = "With the data read again under the amendment"
FURTHER_REPORT = "With a further report"
TIME_PASSED = "With the passing of time"

_CORRECTED = re.compile(f"{ON_CORRECTED_DATA}:? |{SINCE_SIGNING}")


class Mending:
    """Which of an upgrade's corrections bear on which rule, so that each decision can name them."""

    def __init__(self) -> None:
        self._bearing: defaultdict[str, dict[Erratum, None]] = defaultdict(dict)
        self._before: dict[str, object] = {}

    def note(self, rule: AnyDriver) -> Iterator[Ruling]:
        """Remember how the rule stands before the next correction."""
        self._before[rule.name] = _standing(rule)
        return iter(())

    def begin(self, erratum: Erratum, rule: AnyDriver) -> Iterator[Ruling]:
        if rule.take_erratum(erratum):
            self._bearing[rule.name][erratum] = None
        return iter(())

    def end(self, erratum: Erratum, rule: AnyDriver) -> Iterator[Ruling]:
        if _standing(rule) != self._before.get(rule.name):
            self._bearing[rule.name][erratum] = None
        return iter(())

    def bearing_on(self, rule: AnyDriver) -> list[Erratum]:
        """A rule that looks when another does is moved by that one's corrections too."""
        return list(self._bearing[rule.name] or self._bearing[rule.follows or rule.name])

    def preamble(self, rule: AnyDriver) -> str:
        named = " and ".join(f"{name} ({ERRATA[name]})" for name in self.bearing_on(rule))
        return f"With the software's correction {named}" if named else "With the software's corrections"


class Rereading:
    """Which looks an amendment changes by changing how the data are read."""

    def __init__(self, old: Protocol) -> None:
        self._old = old
        self._before: dict[str, dict[int, Judgement]] = {}
        self._said: dict[str, dict[int, str]] = {}

    def note(self, rule: AnyDriver) -> Iterator[Ruling]:
        """Before an amendment that changes how a rule judges the same data, as a new list of clusters does."""
        self._said[rule.name] = {look: it.reason for look, it in rule.past_judgements().items()}
        return iter(())

    def begin(self, rule: AnyDriver) -> Iterator[Ruling]:
        rule.take_reading(self._old)
        self._before[rule.name] = deepcopy(rule.past_judgements())
        return iter(())

    def end(self, rule: AnyDriver) -> Iterator[Ruling]:
        before, said = self._before.get(rule.name, {}), self._said.get(rule.name, {})
        now = rule.past_judgements().items()
        return rule.reread([at for at, it in now if it != before.get(at) or it.reason != said.get(at, it.reason)])


def because_of(why: str, judgement: Judgement) -> Judgement:
    """A rule that checks a look again takes it that the data were corrected. This gives the true cause instead."""
    if why in (FURTHER_REPORT, TIME_PASSED) and not _CORRECTED.search(judgement.reason):
        return judgement  # these are the ordinary causes of a decision
    return replace(judgement, reason=_CORRECTED.sub("", judgement.reason, count=1)).after(why)


def _standing(rule: AnyDriver) -> object:
    judgements = [rule.view(), *rule.past_judgements().values()]
    return deepcopy([(it.verdict, it.n, it.values) for it in judgements])

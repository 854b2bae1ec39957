"""Works out which of an upgrade's corrections bear on which rule, so that each decision can name them."""

from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy

from trialwatch.conduct.rules.base import AnyRule, Ruling
from trialwatch.protocol.errata import ERRATA, Erratum


class Mending:
    def __init__(self) -> None:
        self._bearing: defaultdict[str, dict[Erratum, None]] = defaultdict(dict)
        self._before: dict[str, object] = {}

    def note(self, rule: AnyRule) -> Iterator[Ruling]:
        """Remember how the rule stands before the next correction."""
        self._before[rule.name] = _standing(rule)
        return iter(())

    def begin(self, erratum: Erratum, rule: AnyRule) -> Iterator[Ruling]:
        if rule.take_erratum(erratum):
            self._bearing[rule.name][erratum] = None
        return iter(())

    def end(self, erratum: Erratum, rule: AnyRule) -> Iterator[Ruling]:
        if _standing(rule) != self._before.get(rule.name):
            self._bearing[rule.name][erratum] = None
        return iter(())

    def bearing_on(self, rule: AnyRule) -> list[Erratum]:
        """A rule that looks when another does is moved by that one's corrections too."""
        return list(self._bearing[rule.name] or self._bearing[rule.follows or rule.name])

    def preamble(self, rule: AnyRule) -> str:
        named = " and ".join(f"{name} ({ERRATA[name]})" for name in self.bearing_on(rule))
        return f"With the software's correction {named}" if named else "With the software's corrections"


def _standing(rule: AnyRule) -> object:
    judgements = [rule.view(), *rule.past_judgements().values()]
    return deepcopy([(it.verdict, it.n, it.values) for it in judgements])

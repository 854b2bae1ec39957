"""Which criteria of seriousness a row gives. A list denies those that it leaves out, so a gap gives no list."""

import re
from collections.abc import Callable, Iterable, Mapping

from trialwatch.edc.columns import chooser, code_of
from trialwatch.protocol.adverse_events.seriousness import CRITERIA
from trialwatch.protocol.events import Criterion
from trialwatch.protocol.sources import Column

NONE_MET = "none"
_GRAVE: tuple[Criterion, ...] = ("death", "life_threatening")
_USUAL_NAMES: dict[Criterion, str] = {
    "death": r"\b(death|died|fatal|dead|aesdth)\b",
    "life_threatening": r"\b(life|lifethreat\w*|aeslife)\b",
    "hospitalisation": r"\b(hosp\w*|aeshosp)\b",
    "disability": r"\b(disab\w*|incapacit\w*|aesdisab)\b",
    "birth_defect": r"\b(birth|congenital|anomaly|aescong)\b",
    "important": r"\b(important|aesmie|aesintv)\b",
}
_NEGATION = re.compile(r"\b(no|non|not|near|fetal|foetal)\b")
_SEPARATOR = re.compile(r"[,;|]")


def criteria_of(answers: Mapping[Criterion, bool | None], *, are_boxes: bool) -> tuple[Criterion, ...] | None:
    """Boxes that are all unticked look the same as a form that nobody has filled in."""
    met = tuple(criterion for criterion in CRITERIA if answers.get(criterion))
    if any(map(answers.get, _GRAVE)):
        return met
    answered = all(answers.get(criterion) is False for criterion in _GRAVE)
    return met if answered and (met or not are_boxes) else None


def criterion_named(text: str) -> Criterion | None:
    """The one criterion that a column's name, or a cell, speaks of."""
    words = " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))
    found = [criterion for criterion, pattern in _USUAL_NAMES.items() if re.search(pattern, words)]
    return found[0] if len(found) == 1 and not _NEGATION.search(words) else None


def by_usual_names(columns: Iterable[Column]) -> dict[Criterion, Column]:
    named = [(criterion_named(column.column), column) for column in columns]
    return {it: column for it, column in named if it and sum(other == it for other, _ in named) == 1}


def list_parser(codes: Mapping[str, object] | None) -> Callable[[str], frozenset[Criterion]]:
    """Reads a cell that lists the criteria that are met."""
    decode = chooser({code: str(value) for code, value in codes.items()}, "a code of this column") if codes else str
    choose = chooser({name: name for name in (*CRITERIA, NONE_MET)}, "a criterion of seriousness")
    whole = set(map(code_of, codes or ()))

    def read(cell: str) -> frozenset[Criterion]:
        parts = [cell] if code_of(cell) in whole else filter(None, map(str.strip, _SEPARATOR.split(cell)))
        names = {criterion_named(word) or choose(word) for word in (str(decode(part)) for part in parts)}
        return frozenset(criterion for criterion in CRITERIA if criterion in names)

    return read

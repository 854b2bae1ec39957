"""Terms and organ classes, counted alike however they are spelt, and set out as the rows of a table."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from trialwatch.protocol.events import AdverseEvent
from trialwatch.protocol.text import plain_term

NO_CLASS = "No organ class given"


class Place(NamedTuple):
    """A row of a table. With no term it is the organ class's total. Both are in their `plain` form."""

    organ_class: str  # empty if none was given
    term: str | None = None


def class_of(event: AdverseEvent) -> str:
    return plain_term(event.organ_class or "")


def spellings(texts: Iterable[str]) -> dict[str, str]:
    """The commonest way in which each was written, by its plain form. The order of the texts plays no part."""
    written = Counter(" ".join(text.split()) for text in texts)
    return {plain_term(text): text for text in sorted(written, key=lambda text: (-written[text], text))[::-1]}


class Terms:
    """Those of a set of events."""

    def __init__(self, events: Sequence[AdverseEvent]) -> None:
        self.names = spellings(it.term for it in events)
        self.classes = spellings(it.organ_class for it in events if it.organ_class) | {"": NO_CLASS}

    @staticmethod
    def places(event: AdverseEvent) -> tuple[Place, Place]:
        organ_class = class_of(event)
        return Place(organ_class), Place(organ_class, plain_term(event.term))

    def outline(self, totals: Counter[Place]) -> Iterator[tuple[str, dict[Place, str]]]:
        """Each organ class, with the labels of its rows. The commonest come first, and events with no class last."""
        rows = defaultdict[str, dict[Place, str]](dict)
        for place in sorted(totals, key=lambda it: (it.term is not None, not it.organ_class, -totals[it], it)):
            rows[place.organ_class][place] = "Any term" if place.term is None else self.names[place.term]
        return ((self.classes[organ_class], labels) for organ_class, labels in rows.items())

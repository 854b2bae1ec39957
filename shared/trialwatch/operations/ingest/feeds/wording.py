"""Text for the notes, labels and alerts that tell of a feed."""

from collections.abc import Collection

from trialwatch.protocol.text import one_line, some_of


def some_names(names: Collection[str]) -> str:
    return some_of([one_line(name) for name in sorted(names)])

"""Text for the notes, labels and alerts that tell of a feed."""

from collections.abc import Collection


def one_line(text: str, longest: int = 200) -> str:
    """Another system's text, made fit for a column or a label."""
    return " ".join("".join(it if it.isprintable() else " " for it in text).split())[:longest].strip()


def some_of(names: Collection[str]) -> str:
    first = sorted(names)[:10]
    return ", ".join(map(one_line, first)) + (f" and {len(names) - len(first):,} more" if len(names) > 10 else "")


def several(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('ch') else 's'}"

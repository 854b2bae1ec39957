"""Text for the notes, labels and alerts that tell of a feed."""


def one_line(text: str, longest: int = 200) -> str:
    """Another system's text, made fit for a column or a label."""
    return " ".join("".join(it if it.isprintable() else " " for it in text).split())[:longest].strip()


def several(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('ch') else 's'}"

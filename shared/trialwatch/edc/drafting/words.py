"""Compares names and labels word by word, as a reader would."""

import re
from functools import lru_cache

Words = tuple[str, ...]

NO = "no"

_MARKUP = re.compile(r"<[^<>]*>")
_ASIDE = re.compile(r"\([^()]*\)")
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-z])")
_WORD = re.compile(r"\d+(?:[.,]\d+)?|[^\W\d_]+")
_FILLERS = {"the", "of", "is", "was", "did", "does", "has", "have", "this", "there", "in", "on", "at", "to", "for", "s"}
_SAME = {
    **dict.fromkeys(("not", "non", "without", "avoid", "free"), NO),
    **dict.fromkeys(("dead", "died", "die", "deceased", "fatal"), "death"),
    **dict.fromkeys(("dt", "dat", "dtc", "datetime"), "date"),
    **dict.fromkeys(("enrol", "enroll", "enrolled", "enrollment"), "enrolment"),
    **dict.fromkeys(("rand", "randomised", "randomized", "randomization"), "randomisation"),
    **dict.fromkeys(("withdraw", "withdrawn", "withdrew"), "withdrawal"),
    **dict.fromkeys(("hospitalization", "hospitalised", "hospitalized"), "hospitalisation"),
    **dict.fromkeys(("trt", "tx", "rx"), "treatment"),
    **dict.fromkeys(("woman", "women"), "female"),
    **dict.fromkeys(("man", "men"), "male"),
    "center": "centre",
    "gender": "sex",
}
_LONGEST = 300


@lru_cache(2**14)
def words_in(text: str) -> Words:
    found = _WORD.findall(_CAMEL.sub(" ", plain(text)).casefold())
    return tuple(_SAME.get(word, word.replace(",", ".")) for word in found if word not in _FILLERS)


def gist_of(label: str) -> Words:
    """Without what is in brackets, which is mostly a unit."""
    return words_in(_ASIDE.sub(" ", plain(label)))


def plain(label: str) -> str:
    """On one line, and without the HTML that REDCap allows."""
    return " ".join(_MARKUP.sub(" ", label[: 10 * _LONGEST]).split())[:_LONGEST]


def says(words: Words, phrase: Words) -> bool:
    """Whether all of the phrase is there. "No aspirin" does not say "aspirin"."""
    return bool(phrase) and set(phrase) <= set(words) and (NO in words) == (NO in phrase)


def shortens(short: Words, full: Words) -> bool:
    """As `core_vol` does `core_volume`."""
    return bool(full) and all(any(it == word or (len(it) > 2 and word.startswith(it)) for it in short) for word in full)


def spells(words: Words, initials: str) -> bool:
    """As "dose-limiting toxicity" does DLT."""
    return len(initials) > 2 and initials in "".join(word[0] for word in words)


def leading_number(words: Words) -> float | None:
    """Of "3 - Moderate disability", or of "Grade 3"."""
    rest = [word for word in words if word not in ("grade", "level", "dose", "score", "stage", "class", "dl", "mrs")]
    return float(rest[0]) if rest and rest[0][0].isdecimal() else None

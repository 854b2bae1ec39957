"""A trial's sites, and what to say of a code that is none of theirs."""

import re
from collections import defaultdict
from collections.abc import Collection
from difflib import SequenceMatcher
from functools import lru_cache
from unicodedata import normalize

from pydantic import Field

from trialwatch.protocol.fields import Label, Model, Name, Scalar, TimeZone
from trialwatch.protocol.problems import quoted, some_quoted

_NAMED = 12
_SHORTEST_NAME = 4  # in letters; below it, codes differ by one on purpose
_ALIKE = 0.8  # the share of their letters that two spellings have in common


class Site(Model):
    name: Label | None = None
    time_zone: TimeZone | None = Field(default=None, description="The zone in which its forms open.")
    arm: Label | None = Field(default=None, description="In a cluster-randomised trial, if it was drawn elsewhere.")
    characteristics: dict[Name, Scalar] = Field(default={}, description="For the `factors` of `clusters`.")


def near_match(code: str, known: Collection[str]) -> str | None:
    """A site that is written otherwise only in letter case, punctuation or leading zeros, or with O for 0."""
    return next((site for site in known if site != code and _skeleton(site) == _skeleton(code)), None)


def spelt_alike(codes: Collection[str]) -> list[list[str]]:
    """The groups of codes that are near matches of one another."""
    groups = defaultdict(list)
    for code in sorted(codes):
        groups[tuple(_skeleton(code))].append(code)
    return [group for group in groups.values() if len(group) > 1]


@lru_cache(maxsize=2**16)  # every status holds each site against every other
def resemble(one: str, other: str) -> bool:
    """Whether these might be one name, with a word added or a slip in one word. Real neighbours can look so too."""
    fewer, more = sorted(map(_words, (one, other)), key=len)
    if [it for it in fewer if it.isdigit()] != [it for it in more if it.isdigit()]:
        return False
    if set(fewer) <= set(more):
        return len("".join(fewer)) >= _SHORTEST_NAME
    differing = [pair for pair in zip(fewer, more, strict=False) if pair[0] != pair[1]]
    if len(fewer) != len(more) or len(differing) != 1 or min(map(len, differing[0])) < _SHORTEST_NAME:
        return False
    return SequenceMatcher(None, min(differing[0]), max(differing[0])).ratio() >= _ALIKE


def not_a_site(code: str, known: Collection[str]) -> str:
    if near := near_match(code, known):
        advice = f"did you mean {quoted(near)}?"
    else:
        advice = f"use one of {some_quoted(sorted(known), _NAMED)}, or add it" if known else "add it first"
    return f"{quoted(code)} is not one of this trial's sites; {advice}"


def _words(code: str) -> list[str]:
    found = re.findall(r"\d+|[^\W\d_]+", re.sub(r"['\u2019]", "", normalize("NFKC", code).casefold()))
    return [{"saint": "st", "street": "st", "road": "rd"}.get(it, it) for it in found]


def _skeleton(code: str) -> list[str]:
    """Numbers stay apart: site 1.12 is not site 11.2."""
    plain = re.sub(r"o(?=\d)|(?<=\d)o", "0", normalize("NFKC", code).casefold())
    plain = re.sub(r"(?<!\d)[\W_]+|[\W_]+(?!\d)", "", plain)
    return [part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]+", plain)] or [code]

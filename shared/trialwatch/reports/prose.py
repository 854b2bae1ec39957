"""Logged sentences, as people should read them.

The log has a protocol's names and ISO dates, and must stay as it is to be recomputed. So labels are put in on the way
to the page. A name that is also an ordinary word is replaced only where the sentence uses it as a name.
"""

import re
from collections.abc import Iterator, Mapping
from datetime import date, datetime

from trialwatch.protocol.criteria.conditions import SafetyCriteria
from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.protocol.text import capital
from trialwatch.reports.wording import day, local_time
from trialwatch.rules.registry import KINDS

_DATE = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d))?"
_LEVEL = r"\d{1,3}(?![\w%-]|[.,]\d| \()"
_DOSES = (
    rf"(?<!\w)[Dd]ose {_LEVEL}|(?:tolerated|biological) dose is {_LEVEL}"
    rf"|(?<!\w)[Dd]oses {_LEVEL}(?:(?:,| and| to) {_LEVEL}(?! of))+"
)
_DOSE_AND_SCORE = r"\b(dose \d{1,3}) ([01]\.\d{3})\b"  # two numbers side by side read as one

# What comes before or after a name of each sort.
_ANYWHERE = ("", None)
_AS_ARM = (r"\b[Oo]n |\b[Aa]rm ", None)
_AS_RULE = (r"\b[Rr]ule ", None)
_AS_POPULATION = (r"\b[Ii]n |\bfor |\bto |\bof |subgroups, |select ", r" stays selected")
_AS_ENDPOINT = (r"\bhad (?:no )?|\bwas a |\bwith |\bfor |\bof |Pr\(", r" is compared")
_AS_ANALYSIS = (r"applies to ", r": ")

Place = tuple[str, str | None]


def reworded(text: str, protocol: Protocol, rule: str | None = None) -> str:
    """`rule` is the one that the text is about, if any."""
    settings = protocol.rules.get(rule or "")
    phrases = [
        (name, said, place) for name, said, place in _phrases(protocol, settings) if name != said and name in text
    ]
    phrases.sort(key=lambda it: -len(it[0]))
    if phrases:
        pattern = "|".join(_pattern(f"n{index}", name, place) for index, (name, _, place) in enumerate(phrases))
        text = re.sub(pattern, lambda match: _replacement(match, [said for _, said, _ in phrases]), text)
    text = re.sub(_DOSE_AND_SCORE, r"\2 at \1", text)
    return _with_dose_labels(with_plain_dates(text, protocol), protocol).replace("`", "")


def with_plain_dates(text: str, protocol: Protocol) -> str:
    def said(match: re.Match[str]) -> str:
        try:
            if match[0][10:]:
                return local_time(datetime.fromisoformat(match[0]), protocol)
            return day(date.fromisoformat(match[0]))
        except (ValueError, OverflowError):
            return match[0]

    return re.sub(rf"(?<![\w/-]){_DATE}(?![\w/-])", said, text)


def _phrases(protocol: Protocol, settings: RuleSettings | None) -> Iterator[tuple[str, str, Place]]:
    names = protocol.names.in_sentence
    quotes_sites = settings is None or isinstance(settings, SafetyCriteria)  # whose terms could be any words
    for arm in protocol.arm_names:
        yield arm, names.arm(arm), _AS_ARM if quotes_sites or len(arm) == 1 else _ANYWHERE
    for name in protocol.rules:  # some texts give the label already, and it may begin with the name
        yield from ((it, f"\u201c{protocol.names.rule(name)}\u201d", _AS_RULE) for it in (name, names.rule(name)))
    yield from ((name, names.population(name), _place(name, _AS_POPULATION)) for name in protocol.populations)
    yield from ((name, names.analysis(name), _AS_ANALYSIS) for name in protocol.labels.analyses)
    yield from ((name, name.replace("_", " "), _ANYWHERE) for name in protocol.term_lists)
    for name in protocol.endpoints:
        if "_" in name or not quotes_sites:
            yield name, names.endpoint(name), _place(name, _AS_ENDPOINT)
    if settings:
        if clauses := getattr(settings, "when", None):
            logged, said = " and ".join(map(str, clauses)), " and ".join(map(names.clause, clauses))
            yield f"for whom {logged}", f"with {said}", _ANYWHERE
        yield from ((name, names.analysis(name), _ANYWHERE) for name in _analyses(settings) if "_" in name)
        yield from ((key, said, _ANYWHERE) for key, said in KINDS.for_display(settings.kind).glossary.items())


def _analyses(settings: RuleSettings) -> list[str]:
    comparisons = getattr(settings, "comparisons", None)
    return list(comparisons) if isinstance(comparisons, Mapping) else []


def _place(name: str, usual: Place) -> Place:
    return usual if name.isalpha() else _ANYWHERE if re.search(r"[^\W\d]", name) else usual


def _pattern(group: str, name: str, place: Place) -> str:
    before, after = place
    word = rf"(?<![\w-]){re.escape(name)}(?![\w-])"
    return f"(?:{before})(?P<{group}>{word})" + (f"|(?P<{group}_>{word})(?={after})" if after else "")


def _replacement(match: re.Match[str], phrases: list[str]) -> str:
    group = match.lastgroup or ""
    start, said = match.start(group), phrases[int(group.strip("n_"))]
    offset = said.find(match[group])
    if 0 <= offset <= start and match.string[start - offset :].casefold().startswith(said.casefold()):
        return match[0]  # the label is there already, and holds the name, as "standard care" does
    begins_sentence = start == 0 or match.string[:start].endswith(". ")
    return match.string[match.start() : start] + (capital(said) if begins_sentence else said)


def _with_dose_labels(text: str, protocol: Protocol) -> str:
    """Each dose gets its label where it is first mentioned."""
    seen = set[str]()

    def said(match: re.Match[str]) -> str:
        is_first = match[0] not in seen
        seen.add(match[0])
        return protocol.names.dose(int(match[0])).partition(" ")[2] if is_first else match[0]

    return re.sub(_DOSES, lambda it: re.sub(r"\d+", said, it[0]), text) if protocol.doses else text

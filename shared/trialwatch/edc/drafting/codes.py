"""Proposes what each of a column's codes means. A label outranks its code, and order counts for nothing."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

from trialwatch.edc.columns import code_of, dose_parser, is_blank, yes_or_no
from trialwatch.edc.drafting.offers import Offer, is_number
from trialwatch.edc.drafting.polarity import doubt_about, opposes
from trialwatch.edc.drafting.wants import Want
from trialwatch.edc.drafting.words import NO, leading_number, plain, says, words_in
from trialwatch.edc.mapping.doubts import missing_codes
from trialwatch.protocol.fields import Scalar

_MOST_SEEN = 30  # a column with more values than this, and than there are levels, is no list of codes
_MISSING = {
    words_in(text)
    for text in ("unk", "nk", "nd", "ni", "missing", "n/a", "na", "not done", "not known", "not available")
} | {(NO, word) for word in ("reported", "assessed", "recorded", "evaluable", "applicable", "asked")}
_YES, _NO = {"yes", "present", "positive", "checked"}, {NO, "none", "absent", "negative", "unchecked"}
_ANSWER_THEN_GLOSS = re.compile(r"(yes|no)\s*[,:(-]", re.IGNORECASE)
_CASTOR_MISSING = re.compile(r"-9[5-9]|01-01-299[5-9]|##USER_MISSING_9[5-9]##")


@dataclass(frozen=True, slots=True)
class Meaning:
    value: Scalar
    sure: bool = True


@dataclass(slots=True)
class Coding:
    labels: dict[str, str]  # every code, with what the file calls it
    meanings: dict[str, Meaning] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)
    doubt: str | None = None  # why a yes or a 1 is not simply a yes

    @property
    def unknown(self) -> list[str]:
        return [code for code in self.labels if code not in self.meanings and code not in self.missing]


def coding_of(want: Want, offer: Offer) -> Coding:
    coding = Coding(_codes_in(want, offer))
    if want.shape == "yes_no":
        coding.doubt = doubt_about(want, offer) or _doubt_from_codes(coding)
        coding.labels = coding.labels or ({"0": "0", "1": "1"} if coding.doubt and not offer.values else {})
    unmeant = _numbers_for_missing(want, offer)
    for code, label in coding.labels.items():
        if code not in unmeant and (meaning := _stated(want, offer, label, coding.doubt)):
            coding.meanings[code] = meaning
        elif code in unmeant or _is_missing(label):
            coding.missing.append(code)
    if want.shape in ("level", "yes_no"):
        _drop_guesses_that_clash(coding)
        for guess in (_by_amount, _by_code, _by_initial, _by_elimination):
            if coding.unknown:
                coding.meanings |= {code: Meaning(it, sure=False) for code, it in guess(want, offer, coding).items()}
    return coding


def reads_as_it_is(want: Want, coding: Coding) -> bool:
    """Whether the mapper would come to the same meanings with no `codes`."""
    if want.shape not in ("level", "yes_no", "text", "number"):
        return True
    if coding.unknown or not all(it.sure for it in coding.meanings.values()):
        return False
    return all(_unaided(want, code) == it.value for code, it in coding.meanings.items())


def _codes_in(want: Want, offer: Offer) -> dict[str, str]:
    if want.shape in ("id", "date"):
        return {it: it for it in _numbers_for_missing(want, offer)}
    if offer.choices:
        labels = {code: plain(label) or code for code, label in offer.choices.items()}
    elif want.shape == "number":
        labels = {value: value for value in offer.values if _is_missing(value) and not is_blank(value)}
        labels |= {it: it for it in _numbers_for_missing(want, offer)}
    elif want.shape == "text" or len(offer.values) > max(_MOST_SEEN, 2 * len(want.levels)):
        labels = {}
    else:
        spellings = {code_of(value): value for value in reversed(offer.values)}
        labels = {it: it for it in sorted(spellings.values()) if not is_blank(it) or it in want.levels}
    return {code: label for code, label in labels.items() if len(code) <= 200 and code.isprintable() and code != "<<"}


def _numbers_for_missing(want: Want, offer: Offer) -> list[str]:
    """Such as -99 among ages. Castor has them for dates too."""
    if offer.choices or want.shape in ("id", "text"):
        return []
    numbers = {}
    for cell in offer.values:
        with suppress(ValueError):
            numbers[cell] = float(cell.replace(",", "."))
    codes = missing_codes(numbers.values()) if want.shape == "number" else [it for it in numbers.values() if it <= -9]
    found = (it for it in offer.values if numbers.get(it) in codes or (it not in numbers and _CASTOR_MISSING.match(it)))
    return [it for it in found if code_of(it) not in want.levels]


def _doubt_from_codes(coding: Coding) -> str | None:
    """R has 2 for the event, many forms have 2 for no, and a second kind of event is often 2 as well."""
    return "beside a 2, a 1 can be a yes or a no" if "2" in map(code_of, coding.labels.values()) else None


def _stated(want: Want, offer: Offer, label: str, doubt: str | None) -> Meaning | None:
    """What the label itself says."""
    words = words_in(label)
    match want.shape:
        case "text":
            return Meaning(label) if len(label) <= 200 and label.isprintable() else None
        case "number":
            number = leading_number(words) if label[0].isdecimal() else None
            return None if number is None or number >= 1e15 else Meaning(_tidy(number), sure=is_number(label))
        case "yes_no":
            return None if _is_missing(label) else _yes_or_no(want, offer, label, doubt)
    for same in (
        lambda name: name == label,
        lambda name: code_of(name).replace(" ", "") == code_of(label).replace(" ", ""),
    ):
        if len(values := {value for name, value in want.levels.items() if same(name)}) == 1:
            return Meaning(values.pop())
    return None if _is_missing(label) or is_number(label) else _level_among(want, label)


def _yes_or_no(want: Want, offer: Offer, label: str, doubt: str | None) -> Meaning | None:
    words, subject = words_in(label), words_in(want.key)
    answer: bool | None = None
    with suppress(ValueError):
        answer = bool(yes_or_no(label))
    if answer is None and words and words[0] in _YES | _NO:
        is_about_more = len(words) > 1 and not _ANSWER_THEN_GLOSS.match(label)
        if is_about_more and (opposes(words, want) or NO in subject):  # "Not alive", or "No event" for event_free
            return Meaning(value=True, sure=False) if says(words, subject) else None
        answer = words[0] in _YES
    if answer is not None:
        # A bare 1 under "status" is usually the event, but the column does not say so.
        is_status = is_number(label) and "status" in set(words_in(offer.name)) - set(subject)
        return None if doubt else Meaning(answer, sure=len(words) == 1 and not is_status)
    if opposes(words, want):
        return None if NO in words else Meaning(value=False, sure=False)
    names_the_event = want.is_time_to_event and words in (("event",), ("death",))
    return Meaning(value=True, sure=False) if names_the_event or says(words, subject) else None


def _level_among(want: Want, label: str) -> Meaning | None:
    words = words_in(label)
    if (number := leading_number(words)) is not None and label[0] not in "-<>\N{MINUS SIGN}":
        if want.is_dose and not label[0].isdecimal() and words[0] in ("level", "dl") and "-" not in label:
            return Meaning(int(number), sure=False) if number in want.levels.values() else None
        if not want.is_dose and (name := str(_tidy(number))) in want.levels:
            return Meaning(want.levels[name], sure=False)
    named = {it for name, it in want.levels.items() if not is_number(name) and says(words, words_in(name))}
    return Meaning(named.pop(), sure=False) if len(named) == 1 else None


def _drop_guesses_that_clash(coding: Coding) -> None:
    """Two codes that both mention one arm are more likely two arms."""
    uses = Counter(it.value for it in coding.meanings.values())
    coding.meanings = {
        code: it for code, it in coding.meanings.items() if it.sure or isinstance(it.value, bool) or uses[it.value] == 1
    }


def _by_amount(want: Want, offer: Offer, coding: Coding) -> dict[str, Scalar]:
    """Bare numbers for doses are amounts or levels, whichever fits them all. If both fit, they must agree."""
    labels = {code: coding.labels[code] for code in coding.unknown}
    if not want.is_dose or not all(is_number(it) and it[0].isdecimal() for it in labels.values()):
        return {}
    amounts = {leading_number(words_in(name)): level for name, level in want.levels.items()}
    levels = {level: level for level in want.levels.values()}
    readings = [
        {code: scale.get(leading_number(words_in(label))) for code, label in labels.items()}  # type: ignore[arg-type]
        for scale in (amounts, levels)
        if len(scale) == len(want.levels)
    ]
    whole = [reading for reading in readings if None not in reading.values()]
    return {code: it for code, it in whole[0].items() if it} if whole and whole[0] == whole[-1] else {}


def _by_code(want: Want, offer: Offer, coding: Coding) -> dict[str, Scalar]:
    """A scale whose codes are exactly its levels, labelled only in words."""
    codes = {code for code in coding.labels if code not in coding.missing}
    agree = all(want.levels.get(code) == it.value for code, it in coding.meanings.items())
    fits = not want.is_dose and agree and codes == set(want.levels)
    return {code: want.levels[code] for code in coding.unknown} if fits else {}


def _by_initial(want: Want, offer: Offer, coding: Coding) -> dict[str, Scalar]:
    """F and M for female and male, but only if it explains every code."""
    found = {
        code: [
            value for name, value in want.levels.items() if name.casefold().startswith(coding.labels[code].casefold())
        ]
        for code in coding.unknown
        if coding.labels[code].isalpha()
    }
    explained = len(found) == len(coding.unknown) and all(len(values) == 1 for values in found.values())
    return {code: values[0] for code, values in found.items()} if explained and len(coding.labels) > 1 else {}


def _by_elimination(want: Want, offer: Offer, coding: Coding) -> dict[str, Scalar]:
    """The one choice that is left, for the one value that is left."""
    values = set(want.levels.values()) or {True, False}
    left = values - {it.value for it in coding.meanings.values()}
    settled = offer.choices and len(coding.meanings) + 1 == len(values) and len(coding.unknown) == len(left) == 1
    return {coding.unknown[0]: left.pop()} if settled and not is_number(coding.labels[coding.unknown[0]]) else {}


def _unaided(want: Want, code: str) -> Scalar | None:
    with suppress(ValueError):
        if want.is_dose:
            return dose_parser(list(want.levels))(code)
        if want.shape == "level":
            levels = {code_of(name): it for name, it in want.levels.items() if name == str(it)}
            return levels.get(code_of(code))
        return code if want.shape == "text" else float(code) if want.shape == "number" else yes_or_no(code)
    return None


def _is_missing(label: str) -> bool:
    words = words_in(label)
    return words in _MISSING or words[:1] == ("unknown",)


def _tidy(number: float) -> int | float:
    return int(number) if number.is_integer() else number

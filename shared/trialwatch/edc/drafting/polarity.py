"""Whether a yes in a column might be a no to what is wanted. A draft never settles that in silence."""

import re

from trialwatch.edc.drafting.offers import Offer
from trialwatch.edc.drafting.wants import Want
from trialwatch.edc.drafting.words import NO, Words, gist_of, words_in

_CENSORING = re.compile(r"cnsr|censor|cens$|^cens(?!us)")  # within a word too, as in oscens
_LIVING = frozenset({"alive", "living", "survived", "survivor", "surviving", "survive", "surv"})
_PAIRS = (
    ({"death", "mortality"}, _LIVING | {"survival"}),
    ({"male"}, {"female"}),
    ({"success", "successful", "cure", "cured"}, {"failure", "failed", "fail"}),
    ({"toxicity", "dlt"}, {"tolerated"}),
    ({"present"}, {"absent"}),
    ({"positive"}, {"negative"}),
)
_NEGATING = frozenset({NO, "absent", "absence", "never", "negative", "neg", "excluded"})
_PREFIXES = ("no", "non", "not", "un", "in", "ab")
_LISTS_ITS_ANSWERS = re.compile(r"\byes\W+(or )?no\b|\b\d\W+no\b|\bno\W+(\d|(or )?yes)\b", re.IGNORECASE)


def doubt_about(want: Want, offer: Offer) -> str | None:
    """Why a yes or a 1 in this column cannot be taken for a yes."""
    name, label = words_in(offer.name), gist_of(_LISTS_ITS_ANSWERS.sub(" ", offer.label))
    if _tells_of_censoring(name + label) and not _tells_of_censoring(words_in(want.key)):
        return "a censoring flag can run either way"
    if any(opposes(words, want) or _negates(words, want) for words in (name, label)):
        return f"{offer.name} may say the opposite of {want.key}"
    return None


def is_adam_flag(want: Want, offer: Offer) -> bool:
    """CDISC ADaM fixes what CNSR means: 0 is the event, and any other number a reason for censoring."""
    is_bare = not offer.choices and all(map(_is_whole, offer.values))
    return want.is_time_to_event and "cnsr" in words_in(offer.name) and is_bare


def opposes(words: Words, want: Want) -> bool:
    """As "alive" does death."""
    said, subject = set(words), set(words_in(want.key))
    if want.is_time_to_event:  # whatever it is called, its yes is the event
        return bool(said & _LIVING) or _tells_of_censoring(words)
    return not subject <= said and any(
        subject & one and said & other and not said & one for pair in _PAIRS for one, other in (pair, pair[::-1])
    )


def _tells_of_censoring(words: Words) -> bool:
    return any(map(_CENSORING.search, words))


def _negates(words: Words, want: Want) -> bool:
    subject = words_in(want.key)
    if any(_is_negation(a, b) or _is_negation(b, a) for a in words for b in subject) and words != subject:
        return True
    if want.is_time_to_event:  # "progression-free survival" is only its name
        return bool(_NEGATING.intersection(words)) and "survival" not in words
    if not words or words in (subject, *map(gist_of, want.phrases[:1])):
        return False
    is_negative = bool(_NEGATING.intersection(words))
    return is_negative != bool(_NEGATING.intersection(subject)) and (is_negative or bool(set(words) & set(subject)))


def _is_negation(word: str, of: str) -> bool:
    return word in (f"{of}free", f"{of}less") or any(word == prefix + of for prefix in _PREFIXES)


def _is_whole(cell: str) -> bool:
    return cell.removesuffix(".0").isdecimal() or not cell[0].isalnum() or cell.upper() == "NA"

"""How an adverse event's outcome is read, and whether a term or a withdrawal's reason tells of a death."""

import re
from functools import lru_cache
from itertools import pairwise

from trialwatch.protocol.events import BLANK
from trialwatch.protocol.text import bare_words

_DEATH_WORDS = frozenset({"fatal", "fatality", "death", "died", "dead", "deceased", "expired"})
_NOT_THEIR_DEATH = frozenset({"no", "non", "not", "near", "fetal", "foetal"})
_OTHER_WORDS_FOR_DEATH = re.compile(
    r"(?<!\bnot )(?<!\bnon )(?<!\bnicht )\b(passed away|demise|succumbed|killed|lethal|exitus|did not survive"
    r"|tod|tödlich|toedlich|verstorben|gestorben|décès|deces|décédée?|decedee?|muerte|fallecid[oa]|fallecimiento"
    r"|decesso|decedut[oa]|fatale|óbito|obito|falecid[oa]|overleden)\b"
    r"|^((patient|participant|subject) )?((completed|committed) )?suicide$|\b(completed|committed) suicide\b"
)
_SOMEONE_ELSE = (
    "(spouse|husband|wife|partner|mother|father|parent|son|daughter|child|brother|sister|relative|family member"
    "|friend|carer|caregiver)"
)
_ANOTHERS_DEATH = re.compile(
    rf"\bdeath (of|in) ((a|the|his|her|their) )?({_SOMEONE_ELSE}|family)\b|\b{_SOMEONE_ELSE} (died|passed away)\b"
)
# Whole terms only: "Fear of death", "Foetal death", "Dead arm" and "Expired product administered" are no deaths.
_FATAL_TERM = re.compile(
    r"((sudden|unexpected|unexplained|accidental|cardiac|cardiovascular|brain|maternal) )*death"
    r"( (nos|unexplained|sudden|(of )?unknown cause|cause unknown|(due to|from|in) .+))?"
    r"|((patient|participant|subject) )?(died( .+)?|deceased|found dead|passed away)|(completed )?suicide"
    r"|fatal .+|.+(?<!\bnon)(?<!\bnot)(?<!\bnear)(?<!\bpotentially) fatal"
)
# CDISC's outcomes other than FATAL, as they usually begin. What follows, such as "with sequelae", changes nothing.
_ALIVE = re.compile(
    r"(\d+ )?((patient|participant|subject|event) )?((not|yet|still|fully|completely|partly|partially) )*"
    r"((un)?(recover|resolv)(ed|ing)|recovery|resolution|sequelae|ongoing|on going|continu(es|ing)|persist(s|ing|ent)"
    r"|improv(ed|ing)|worsen(ed|ing)|unchanged|stable|stabili[sz]ed|chronic|alive|discharged|hospitali[sz]ed"
    r"|(non|not) ?fatal)\b.*"
)
_NOT_SAID = re.compile(r"(\d+ )?(unknown|unk|pending|n ?a|not (yet )?(known|reported|applicable)|lost to follow ?up)")


def names_death(text: str | None) -> bool:
    """As `FATAL`, `5 - Death` and `Patient died` do, and `non-fatal` does not. Release 0.5.0 knew no other words."""
    words = re.findall(r"[a-z]+", (text or "").casefold())
    return any(word in _DEATH_WORDS and before not in _NOT_THEIR_DEATH for before, word in pairwise(["", *words]))


@lru_cache(maxsize=1024)
def tells_of_death(text: str | None) -> bool:
    """In those words, or in others such as `Passed away` and `Verstorben`. `Death of spouse` does not."""
    own = _ANOTHERS_DEATH.sub("", _words(text or ""))
    return names_death(own) or bool(_OTHER_WORDS_FOR_DEATH.search(own))


@lru_cache(maxsize=4096)
def is_fatal_term(term: str) -> bool:
    return bool(_FATAL_TERM.fullmatch(_ANOTHERS_DEATH.sub("", _words(term))))


def says_alive(outcome: str | None) -> bool:
    return not tells_of_death(outcome) and bool(_ALIVE.fullmatch(_words(outcome or "")))


def says_recovered(outcome: str | None) -> bool:
    return (outcome or "").strip().casefold().startswith(("recovered", "resolved"))


@lru_cache(maxsize=1024)
def is_unknown_outcome(outcome: str | None) -> bool:
    """Whether something is said of the outcome, and we cannot tell that it was not a death."""
    if outcome is None or BLANK.fullmatch(outcome) or not (words := _words(outcome)):
        return False
    return not (tells_of_death(outcome) or says_alive(outcome) or _NOT_SAID.fullmatch(words))


def _words(text: str) -> str:
    return " ".join(bare_words(text))

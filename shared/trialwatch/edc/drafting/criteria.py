"""Finds the criteria of seriousness on an adverse event form: a question for each, or one that lists them."""

from trialwatch.edc.columns import is_blank
from trialwatch.edc.drafting.codes import coding_of
from trialwatch.edc.drafting.entries import GUESS, TO_DO, entry
from trialwatch.edc.drafting.matching import Match
from trialwatch.edc.drafting.offers import Offer
from trialwatch.edc.drafting.surveying import can_be_named
from trialwatch.edc.drafting.wants import Want
from trialwatch.edc.drafting.words import plain
from trialwatch.edc.drafting.writing import Line, scalar
from trialwatch.edc.mapping.criteria import NONE_MET, criterion_named
from trialwatch.protocol.adverse_events.seriousness import CRITERIA

_MOST_ANSWERS = 20


def questions_in(offers: list[Offer]) -> dict[Offer, Want]:
    """The questions to which a yes makes an event serious, each with its criterion."""
    # A checkbox's label ends with its own choice.
    named = {it: criterion_named(it.name) or criterion_named(it.label.rpartition(": ")[2]) for it in offers}
    wanted = {offer: Want(name, "yes_no") for offer, name in named.items() if name and not offer.identifier}
    return {offer: want for offer, want in wanted.items() if _asks_yes_or_no(want, offer)}


def criteria_entry(questions: dict[Offer, Want], offers: list[Offer]) -> Line:
    firsts = {want.key: (want, offer) for offer, want in reversed(questions.items())}
    if firsts:
        asked = (firsts[name] for name in CRITERIA if name in firsts)
        return Line("criteria", under=[entry(want, Match(offer, "its wording")) for want, offer in asked])
    if listing := next(filter(_lists_them, offers), None):
        return _criteria_met(listing)
    why = "if they are recorded; without them, a serious event may be given the shortest deadline"
    return Line("criteria", "{death: COLUMN, life_threatening: COLUMN}", why, live=False)


def _asks_yes_or_no(want: Want, offer: Offer) -> bool:
    coding = coding_of(want, offer)
    if not coding.labels:  # an empty column, as most of these are while nothing is serious
        return offer.kind == "unknown" and not offer.label and offer.name.lower().startswith("aes")
    return offer.kind != "date" and len(coding.unknown) <= 2 and bool(coding.meanings or coding.doubt)


def _answers(offer: Offer) -> dict[str, str]:
    return offer.choices or {value: value for value in offer.values if not is_blank(value)}


def _lists_them(offer: Offer) -> bool:
    labels = _answers(offer).values()
    named = [name for name in map(criterion_named, labels) if name]
    is_plain = not offer.identifier and len(labels) <= _MOST_ANSWERS and all(map(can_be_named, _answers(offer)))
    return is_plain and len(set(named)) > 1 and 2 * len(named) > len(labels)


def _criteria_met(offer: Offer) -> Line:
    why = f"{GUESS} from its choices"
    if not offer.choices:  # the words themselves are read, and several may share a cell
        return Line("criteria_met", scalar(offer.column), why)
    codes = [_code(code, plain(label)) for code, label in offer.choices.items() if code != "<<"]
    return Line("criteria_met", comment=why, under=[Line("column", scalar(offer.column)), Line("codes", under=codes)])


def _code(code: str, label: str) -> Line:
    if name := criterion_named(label):
        return Line(code, name, f'"{label}"')
    return Line(code, "VALUE", f'{TO_DO}: for "{label}", give one of {", ".join([*CRITERIA, NONE_MET])}', live=False)

"""One entry of a mapping: its column and codes, and how far each can be trusted."""

from trialwatch.edc.drafting.codes import Coding, coding_of, reads_as_it_is
from trialwatch.edc.drafting.matching import Match
from trialwatch.edc.drafting.offers import Offer
from trialwatch.edc.drafting.surveying import can_be_named
from trialwatch.edc.drafting.wants import Want
from trialwatch.edc.drafting.words import plain
from trialwatch.edc.drafting.writing import Line, listed, scalar

GUESS, TO_DO = "GUESS", "TO DO"
BLANK = "COLUMN"
NONE_CHOSEN = "none_chosen"


def entry(want: Want, match: Match, *more: Line, coded: bool = True) -> Line:
    offer = match.offer
    if offer is None:
        return Line(want.key, BLANK, f"{TO_DO}: {_candidates(match.candidates)}", live=False)
    under = [*_rows(offer), *more, *(_codes(want, offer) if coded else ())]
    why = remark(match)
    if why and coded and want.shape == "yes_no" and not offer.choices and all(it.key != "codes" for it in under):
        why += "; its 1 or yes is taken as " + ("the event" if want.is_time_to_event else "yes")
    if not under:
        return Line(want.key, scalar(offer.column), why)
    return Line(want.key, comment=why, under=[Line("column", scalar(offer.column)), *under])


def withheld(key: str, offer: Offer) -> Line:
    """A comment would not do, as what is not mapped is read under its own name."""
    why = f"{offer.column} is marked as an identifier, and would be read if this line were removed"
    return Line(key, NONE_CHOSEN, f"{TO_DO}: choose a column; {why}")


def remark(match: Match) -> str:
    if match.guess is None or match.offer is None:
        return ""
    label = f', "{_short(match.offer.label)}"' if match.offer.label else ""
    others = f"; or {', '.join(it.name for it in match.candidates)}" if match.candidates else ""
    return f"{GUESS} from {match.guess}{label}{others}"


def _candidates(offers: list[Offer]) -> str:
    names = [f'{it.name} ("{_short(it.label)}")' if it.label and len(offers) < 4 else it.name for it in offers]
    return f"choose from {', '.join(names)}" if names else "no column is like it"


def _rows(offer: Offer) -> list[Line]:
    tests = [Line(name, scalar(value)) for name, value in offer.where.items() if can_be_named(name)]
    return [Line("where", under=tests)] if tests else []


def _codes(want: Want, offer: Offer) -> list[Line]:
    coding = coding_of(want, offer)
    lines = []
    if not reads_as_it_is(want, coding):
        codes = [_code(want, coding, code) for code in coding.labels if code not in coding.missing]
        lines.append(
            Line("codes", comment="" if coding.meanings else "remove the {} once one is filled in", under=codes)
        )
    if coding.missing:
        labels = ", ".join(f'"{_short(coding.labels[code])}"' for code in coding.missing)
        lines.append(Line("missing", listed(coding.missing), f"{GUESS} from {labels}, which would mean no value"))
    return lines


def _code(want: Want, coding: Coding, code: str) -> Line:
    label, meaning = coding.labels[code], coding.meanings.get(code)
    said = f'"{_short(label)}"'
    if meaning is None:
        values = map(scalar, dict.fromkeys(want.levels.values()) or (True, False))
        wanted = f"one of {', '.join(values)}" if want.shape in ("level", "yes_no") else "its value"
        wanted += f"; {coding.doubt}" if coding.doubt else ""
        return Line(code, "VALUE", f"{TO_DO}: {f'for {said}, ' if label != code else ''}give {wanted}", live=False)
    if not meaning.sure:
        return Line(code, scalar(meaning.value), f"{GUESS} from {said}" if label != code else GUESS)
    is_plain = isinstance(meaning.value, str) or label == code
    return Line(code, scalar(meaning.value), "" if is_plain else said)


def _short(label: str) -> str:
    text = plain(label)
    return text if len(text) <= 60 else f"{text[:57]}..."

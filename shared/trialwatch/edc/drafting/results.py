"""Recognises the forms, or the columns, of laboratory results, vital signs and doses."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from trialwatch.edc.drafting import wants
from trialwatch.edc.drafting.entries import GUESS, TO_DO, entry
from trialwatch.edc.drafting.matching import Match, match_all
from trialwatch.edc.drafting.offers import Offer
from trialwatch.edc.drafting.surveying import can_be_named
from trialwatch.edc.drafting.wants import Want
from trialwatch.edc.drafting.words import gist_of, says, words_in
from trialwatch.edc.drafting.writing import Line, scalar
from trialwatch.protocol.model import Protocol

_ALSO_CALLED = {
    "alt": ("sgpt", "alanine"),
    "ast": ("sgot", "aspartate"),
    "alp": ("alkaline phosphatase", "alk phos", "alkphos"),
    "bili": ("bilirubin", "tbil", "tbili"),
    "creat": ("creatinine",),
    "hgb": ("hb", "haemoglobin", "hemoglobin"),
    "plat": ("plt", "platelets", "platelet"),
    "neut": ("anc", "neutrophils"),
    "sysbp": ("sbp", "systolic"),
    "diabp": ("dbp", "diastolic"),
    "pulse": ("heart rate",),
    "temp": ("temperature",),
}
_VITAL_SIGNS = {"sysbp", "diabp", "pulse", "hr", "temp", "resp", "weight", "spo2", "oxysat", "qtcf"}
_OF_VITAL_SIGNS = {"vital", "vitals", "vs", "vstestcd", "vstest"}
# The words that make a column one that goes with an analyte's result. The first that fits counts.
_BESIDE = {
    "unit": {"unit", "units"},
    "upper_limit": {"uln", "upper", "high", "hi", "max"},
    "lower_limit": {"lln", "lower", "low", "lo", "min"},
    "normal_range": {"range", "ref", "reference"},
}


@dataclass(slots=True)
class Found:
    sections: dict[str, list[list[Line]]] = field(default_factory=lambda: defaultdict(list))
    dates: list[Offer] = field(default_factory=list)

    def lines(self) -> Iterator[Line]:
        for key, sections in self.sections.items():
            items = [Line(None, under=it, live=all(line.live for line in it)) for it in sections]
            live = any(it.live for it in items)
            remark = f"{GUESS} that these are the columns" if live else f"{TO_DO}: complete this, or none is read"
            yield Line(key, comment=remark, under=sections[0] if key == "dosing" or not items[1:] else items, live=live)

    def add(self, key: str, form: str, date: Match, lines: list[Line]) -> None:
        self.dates += filter(None, [date.offer])
        chosen = [Line("form", scalar(form))] if can_be_named(form) else []
        self.sections[key].append([*chosen, entry(wants.TAKEN_AT, date), *lines])


def series_in(offers: list[Offer], protocol: Protocol) -> Found:
    """A column for each analyte is looked for only under the names that the rules read."""
    forms, found = defaultdict[str, list[Offer]](list), Found()
    for offer in (it for it in offers if not it.identifier):
        forms[offer.form].append(offer)
    tests = (test for condition in protocol.lab_conditions.values() for test in condition.all)
    analytes = list(dict.fromkeys(name for test in tests for name in test.analyte))
    for form, theirs in forms.items():
        matches = match_all(wants.RESULT, theirs)
        if (test := matches[wants.ANALYTE].offer) and matches[wants.VALUE].offer and _has_units(matches):
            is_vital = _OF_VITAL_SIGNS.intersection(words_in(f"{form} {test.name}"))
            found.add("vital_signs" if is_vital else "laboratory", form, _date(matches, theirs), _entries(matches))
        else:
            _add_wide(found, form, theirs, analytes, _date(matches, theirs))
        matches = match_all(wants.DOSING, theirs)
        if matches[wants.DOSED_AT].offer and (form or matches[wants.AMOUNT].offer) and not found.sections.get("dosing"):
            shown = {it: match for it, match in matches.items() if protocol.accepts_arms or it.shape == "date"}
            found.add("dosing", form, matches[wants.DOSED_AT], _entries(shown))
    return found


def _has_units(matches: dict[Want, Match]) -> bool:
    return any(match.offer for want, match in matches.items() if want.key in _BESIDE)


def _date(matches: dict[Want, Match], offers: list[Offer]) -> Match:
    dates = [it for it in offers if it.kind == "date" and not it.is_personal]
    if not matches[wants.TAKEN_AT].offer and len(dates) == 1:
        return Match(dates[0], "being the one date")
    return matches[wants.TAKEN_AT]


def _entries(matches: dict[Want, Match]) -> list[Line]:
    found = ((want, match) for want, match in matches.items() if match.offer and want.key != "occurred_at")
    return [entry(want, match, coded=bool(match.offer and match.offer.choices)) for want, match in found]


def _add_wide(found: Found, form: str, offers: list[Offer], analytes: list[str], date: Match) -> None:
    by_kind = defaultdict[str, list[Line]](list)
    for analyte in analytes:
        if "value" in (columns := _columns_of(analyte, offers)):
            has_range = columns.keys() & {"upper_limit", "lower_limit", "normal_range"}
            remark = "" if has_range else f"{TO_DO}: if a rule needs its unit or normal range, give them in `ranges`"
            line = Line(analyte, comment=remark, under=[Line(key, scalar(it.column)) for key, it in columns.items()])
            by_kind["vital_signs" if analyte.casefold() in _VITAL_SIGNS else "laboratory"].append(line)
    for key, lines in by_kind.items():
        found.add(key, form, date, [Line("analytes", under=lines)])


def _columns_of(analyte: str, offers: list[Offer]) -> dict[str, Offer]:
    """Of several that fit, the one with the shortest name: `alt`, and not `alt_significant`."""
    names = [words_in(it) for it in (analyte, *_ALSO_CALLED.get(analyte.casefold(), ()))]
    columns: dict[str, Offer] = {}
    for offer in sorted(offers, key=lambda it: len(it.name)):
        own = words_in(offer.name), gist_of(offer.label)
        if offer.kind != "date" and any(says(words, name) for words in own for name in names):
            key = next((key for key, signs in _BESIDE.items() if signs.intersection(own[0] + own[1])), "value")
            if not offer.choices:  # a choice is a flag, or a code for a unit that must be spelt out by hand
                columns.setdefault(key, offer)
    return columns

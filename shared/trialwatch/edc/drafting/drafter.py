"""Puts a whole source together."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC
from itertools import count

from trialwatch.edc.delimited import column_key
from trialwatch.edc.drafting import wants
from trialwatch.edc.drafting.adverse_events import adverse_events_in
from trialwatch.edc.drafting.codes import coding_of
from trialwatch.edc.drafting.entries import BLANK, GUESS, TO_DO, entry, remark, withheld
from trialwatch.edc.drafting.follow_up import adam_entry, censoring_line, last_contact_in, time_lines
from trialwatch.edc.drafting.matching import Match, match_all
from trialwatch.edc.drafting.offers import Offer, Survey
from trialwatch.edc.drafting.polarity import is_adam_flag
from trialwatch.edc.drafting.results import series_in
from trialwatch.edc.drafting.surveying import can_be_named, survey_of
from trialwatch.edc.drafting.wants import Want
from trialwatch.edc.drafting.writing import Line, comment, listed, scalar
from trialwatch.edc.mapping.measures import PARAMCD
from trialwatch.edc.spellings import Dates
from trialwatch.protocol.fields import is_name
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, quoted
from trialwatch.protocol.sources import Source


@dataclass(frozen=True, slots=True)
class Drafted:
    text: str
    guesses: int
    to_do: int
    notes: list[str]


def draft_source(
    content: bytes,
    protocol: Protocol,
    *,
    name: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Drafted:
    """YAML to add to the protocol. If that has `sources` already, it is one more entry for them."""
    if name is not None and (name in protocol.sources or not is_name(name)):
        raise InvalidInput(f"{quoted(name)} is taken, or is no name; use letters, digits and - _ .")
    settings = {key: value for key, value in {"encoding": encoding, "sheet": sheet}.items() if value}
    ids = [wants.PARTICIPANT.key, *wants.PARTICIPANT.phrases]
    others = [*protocol.baseline, *protocol.measured, "arm", "dose", "treatment", "group", "site", "age", "sex"]
    others += protocol.randomisations
    survey = survey_of(content, Source.parse(settings), [[*ids, *(it.replace(" ", "") for it in ids)], others])
    settings |= {"records": survey.records} if survey.records and can_be_named(survey.records) else {}
    lines = [Line("format", survey.format), *(Line(key, scalar(value)) for key, value in settings.items())]
    source = Line(name or _free_name(survey.format, protocol), under=[*lines, *_Drafter(survey, protocol).lines()])
    heading = comment(f"A draft. Check each {GUESS}, and settle each {TO_DO}.")
    written = [f"  {heading}", *source.written("  ")]
    text = "\n".join(["", *(() if "sources" in protocol.model_fields_set else ["sources:"]), *written, ""])
    return Drafted(text, _marked(source, GUESS), _marked(source, TO_DO), survey.notes)


def _free_name(stem: str, protocol: Protocol) -> str:
    names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
    return next(name for name in names if name not in protocol.sources)


def _marked(line: Line, mark: str) -> int:
    return line.comment.startswith(mark) + sum(_marked(it, mark) for it in line.under)


class _Drafter:
    def __init__(self, survey: Survey, protocol: Protocol) -> None:
        self._survey, self._protocol = survey, protocol
        self._identifiers = {column_key(it.column): it for it in survey.offers if it.identifier}
        each = () if protocol.is_double_blind else protocol.randomisations.items()
        self._randomised = [Want(name, "level", levels={arm: arm for arm in it.arms}) for name, it in each]
        self._assignments = self._randomised or [wants.assignment_of(protocol)]
        self._baseline = [wants.want_of(name, it) for name, it in protocol.baseline.items()]
        timed = [name for name, it in protocol.measured.items() if it.type == "time_to_event"]
        self._alone = len(timed) == 1
        self._endpoints = [
            wants.status_of(name, it, alone=self._alone) if name in timed else wants.want_of(name, it)
            for name, it in protocol.endpoints.items()
            if not it.source
        ]
        self._harms, theirs = (None, set()) if survey.format == "sdtm" else adverse_events_in(survey.offers)
        variables = [*self._assignments, *self._baseline, *self._endpoints]
        # An endpoint such as DLT may be asked on the adverse event form, but is taken from there only by its own name.
        own_names = {column_key(want.key) for want in variables}
        self._offers = [
            offer
            for offer in survey.offers
            if offer is not survey.key and (offer not in theirs or column_key(offer.name) in own_names)
        ]
        self._matches = match_all([*self._frame(), *variables], self._offers)
        self._used = {match.offer for match in self._matches.values() if match.offer}
        self._dates = [it.offer for want, it in self._matches.items() if it.offer and want.shape == "date"]
        self._series = series_in([] if survey.format == "sdtm" else self._offers, protocol)
        self._dates += self._series.dates

    def _frame(self) -> list[Want]:
        """SDTM has fixed names for these, and the other formats for some."""
        survey = self._survey
        if survey.format == "sdtm":
            return []
        needs_id = survey.format in ("table", "json") or (survey.key is not None and survey.key.identifier)
        return [*[wants.PARTICIPANT] * needs_id, wants.SITE, wants.ENROLLED_AT, wants.WITHDRAWN_AT]

    def lines(self) -> Iterator[Line]:
        if self._survey.format == "redcap":
            yield Line(
                "project_id", "NUMBER", f"{TO_DO}: to connect, give the pid in the project's address", live=False
            )
            yield Line("time_zone", "ZONE", f"{TO_DO}: give the server's, such as Europe/London", live=False)
        yield from self._participant()
        for want in (wants.SITE, wants.ENROLLED_AT, wants.WITHDRAWN_AT):
            if want in self._matches:
                yield from self._of_the_frame(want)
        assigned = [self._entry(want, once=True) for want in self._assignments]
        yield from [_section("randomisations", assigned)] if self._randomised else assigned
        if self._baseline:
            yield _section("baseline", [self._entry(want, once=True) for want in self._baseline])
        yield _section("endpoints", [self._endpoint(want) for want in self._endpoints])
        yield from self._series.lines()
        yield from filter(None, [self._harms, self._row_key(), self._date_pattern(), self._missing_dates()])

    def _participant(self) -> Iterator[Line]:
        key, match = self._survey.key, self._matches.get(wants.PARTICIPANT)
        if key and key.identifier and not (match and match.offer):
            yield withheld("participant", key)
        elif match and not match.offer:
            first = [it for it in self._offers[:1] if not it.is_personal and it not in self._used]
            yield entry(wants.PARTICIPANT, Match(candidates=list(dict.fromkeys([*match.candidates, *first]))))
        elif match:
            yield entry(wants.PARTICIPANT, match)
        elif key and can_be_named(key.column):
            yield Line("participant", scalar(key.column))

    def _of_the_frame(self, want: Want) -> Iterator[Line]:
        """A trial may do without sites and withdrawals, so they are asked for only if something is like them."""
        line = self._entry(want, once=True)
        if line.live or want is wants.ENROLLED_AT or (want is wants.SITE and self._matches[want].candidates):
            yield line
        elif want is wants.WITHDRAWN_AT:
            yield Line(want.key, BLANK, "if withdrawals are recorded", live=False)

    def _entry(self, want: Want, *more: Line, once: bool = False, coded: bool = True) -> Line:
        match = self._matches[want]
        if match.offer is None and (identifier := self._identifiers.get(column_key(want.key))):
            return withheld(want.key, identifier)
        return entry(want, match, *(self._rows_of(match.offer, once=once) if match.offer else ()), *more, coded=coded)

    def _rows_of(self, offer: Offer, *, once: bool) -> Iterator[Line]:
        if self._survey.format == "sdtm" and can_be_named(offer.form):
            yield Line("form", scalar(offer.form))
        if len(events := [event for event in offer.events if can_be_named(event)]) > 1:
            seen = f"it has values at {', '.join(events)}"
            advice = f"{GUESS} that the first counts; {seen}" if once else f"to read only one visit; {seen}"
            yield Line("event", scalar(events[0 if once else -1]), advice, live=once)

    def _endpoint(self, want: Want) -> Line:
        offer = self._matches[want].offer
        if want.is_time_to_event:
            return adam_entry(want, self._offers, alone=self._alone) or self._time_to_event(want, offer)
        return self._entry(want, *self._date_of(want, offer)) if offer else self._entry(want)

    def _time_to_event(self, want: Want, status: Offer | None) -> Line:
        free = [it for it in self._offers if it not in self._used]
        contact = last_contact_in(free)
        dates = list(self._date_of(want, status or Offer(want.key), but=contact.offer))
        is_dated = any(line.live for line in dates)
        if contact.offer and is_dated:
            self._dates.append(contact.offer)
            dates.append(Line("last_contact", scalar(contact.offer.column), remark(contact)))
            if status is None:
                return Line(want.key, comment=f"{GUESS} that whoever has this date had the event", under=dates)
        if status is None:
            return self._entry(want)
        times = [] if contact.offer and is_dated else list(time_lines(want, status, free, alone=self._alone))
        flag = [censoring_line()] if is_adam_flag(want, status) else []
        return self._entry(want, *flag, *(dates if is_dated or not times else ()), *times, coded=not flag)

    def _date_of(self, endpoint: Want, value: Offer, but: Offer | None = None) -> Iterator[Line]:
        if value.date and can_be_named(value.date):
            yield Line("date", scalar(value.date))
            return
        free = [it for it in self._offers if it not in self._used and it.form == value.form and it is not but]
        want = Want(f"{endpoint.key}_at", "date", (f"{endpoint.key} date", f"{value.name} date", value.name))
        match = match_all([want], free)[want]
        beside = [it for it in free if it.kind == "date" and not it.is_personal]
        if (
            not match.offer
            and value.form
            and len(beside) == 1
            and not any(it.form == value.form for it in self._dates[:1])
        ):
            match = Match(beside[0], "being the one date on the form")
        if match.offer:
            self._dates.append(match.offer)
            yield Line("date", scalar(match.offer.column), remark(match))
        elif identifier := self._identifiers.get(column_key(want.key)):
            yield withheld("date", identifier)
        elif endpoint.is_time_to_event:
            yield entry(Want("date", "date"), match)

    def _row_key(self) -> Line | None:
        if self._survey.format != "table":
            return None
        if parameter := next((it for it in self._offers if it.column.upper() == PARAMCD and len(it.values) > 1), None):
            return Line("row_key", listed([parameter.column]))
        visit = match_all([wants.VISIT], (it for it in self._offers if it not in self._used))[wants.VISIT].offer
        return Line("row_key", listed([visit.column]), f"{GUESS} that each visit has a row") if visit else None

    def _missing_dates(self) -> Line | None:
        """An endpoint's `date` is only a name, and has no `missing` of its own."""
        codes = sorted({code for offer in self._dates for code in coding_of(wants.ENROLLED_AT, offer).missing})
        return Line("missing", listed(codes), f"{GUESS} that these stand for no date") if codes else None

    def _date_pattern(self) -> Line | None:
        cells = [cell for offer in self._dates for cell in offer.values]
        dates = Dates(cells, None, UTC)
        for cell in cells:
            try:
                dates.read(cell)
            except ValueError as error:
                if "day number" in str(error):
                    advice = f"{TO_DO}: dates are day numbers; say whose: sas, stata, r or spreadsheet"
                    return Line("dates", "PROGRAM", advice, live=False)
                if "day first" in str(error):
                    mark = next(character for character in cell if not character.isdecimal())
                    advice = f"{TO_DO}: say whether the day comes first, as here, or the month"
                    return Line("dates", scalar(mark.join(["%d", "%m", "%Y"])), advice, live=False)
        return None


def _section(key: str, lines: list[Line]) -> Line:
    return Line(key, under=lines, live=any(line.live for line in lines))

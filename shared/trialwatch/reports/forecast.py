"""When a rule's next look should fall, from its status and the dates of enrolment. Pages and reports share it."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import pairwise
from math import inf

from trialwatch.conduct.next_look import NextLook, Pipeline
from trialwatch.conduct.status import RuleStatus
from trialwatch.plots import Plot
from trialwatch.plots.forecast import Projection, forecast_plot
from trialwatch.protocol.calendar import DAY, day_of
from trialwatch.protocol.model import Protocol
from trialwatch.reports.document import Block, Table, Text
from trialwatch.reports.dossier import Dossier
from trialwatch.reports.wording import day, shown
from trialwatch.rules.look_settings import EfficacySettings, LookSettings
from trialwatch.stats import forecast as model

_RECENT = timedelta(days=90)
_LEAST_TIME = timedelta(days=7)
_LEAST_COUNT = 5  # of recent enrolments, and of events
_CENTURY = 36525  # days
_CHANCES = (0.1, 0.5, 0.9)
_SLICES = 24
_MOST_REPORTED = 0.8  # with less of the time at risk reported, events may be missing too


@dataclass(frozen=True, slots=True)
class Enrolments:
    first: datetime | None
    total: int
    between: Callable[[datetime, datetime], int]  # after the one moment, and up to the other


@dataclass(frozen=True, slots=True)
class Forecast:
    sentence: str  # the forecast, or why there is none
    assumptions: str = ""
    likely: date | None = None
    plot: Plot | None = None


class _Unforeseeable(Exception):
    """Says why, so as to follow "because"."""


def forecast_of(
    protocol: Protocol, rule: str, status: RuleStatus, enrolments: Enrolments, now: datetime
) -> Forecast | None:
    """None if no look is ahead."""
    settings, look = protocol.rules[rule], status.next_look
    if not (isinstance(settings, LookSettings) and look.pipeline and look.planned):
        return None
    if (look.counted or 0) >= look.planned:
        return None
    try:
        return _Outlook(protocol, settings, look, look.pipeline, enrolments, now).forecast()
    except _Unforeseeable as cause:
        return Forecast(f"No date is forecast, because {cause}.")


def forecast_in(dossier: Dossier, rule: str) -> Forecast | None:
    status = dossier.rules[rule].now
    moments = sorted(case.enrolled_at for case in dossier.cases if case.enrolled_at)
    enrolments = Enrolments(
        min(moments, default=None),
        len(moments),
        lambda start, end: bisect_right(moments, end) - bisect_right(moments, start),
    )
    return forecast_of(dossier.protocol, rule, status, enrolments, dossier.trial_time) if status else None


def forecasts(dossier: Dossier) -> Iterator[Block]:
    """A trial may have a dozen rules, so one is drawn: the test of efficacy, or else that which is due first."""
    protocol, rows, drawn = dossier.protocol, [], []
    for rule, record in dossier.rules.items():
        settings, name = protocol.rules[rule], protocol.names.rule(rule)
        if record.now and isinstance(settings, LookSettings) and not (settings.follows or settings.retired):
            forecast = forecast_in(dossier, rule)
            rows.append([name, record.now.next_look.sentence, forecast.sentence if forecast else shown(None)])
            if forecast and forecast.plot:
                plot = replace(forecast.plot, title=f"{forecast.plot.title}: {protocol.names.in_sentence.rule(rule)}")
                drawn.append((not isinstance(settings, EfficacySettings), forecast.likely, plot, forecast.assumptions))
    if drawn:
        *_, plot, assumptions = min(drawn, key=lambda it: it[:2])
        yield from (plot, Text(assumptions))
    if rows:
        note = "Each forecast assumes the same enrolment, with its own rule's outcome and window." * (len(drawn) > 1)
        yield Table("What each rule waits for", ["Rule", "Next look", "Forecast"], rows, note, numeric=False)


class _Outlook:
    def __init__(
        self,
        protocol: Protocol,
        settings: LookSettings,
        look: NextLook,
        pipeline: Pipeline,
        enrolments: Enrolments,
        now: datetime,
    ) -> None:
        if pipeline.stopped:
            raise _Unforeseeable("the trial has been stopped")
        if pipeline.enrolment == "hold":
            raise _Unforeseeable("enrolment is on hold")
        if enrolments.first is None or now - enrolments.first < _LEAST_TIME or not pipeline.eligible:
            raise _Unforeseeable("there is too little enrolment to go by")
        self._protocol, self._settings, self._look, self._pipeline = protocol, settings, look, pipeline
        self._enrolments, self._now, self._age = enrolments, now, now - enrolments.first
        self._counted, self._planned = look.counted or 0, look.planned or 0
        self._endpoint = protocol.timing_of(settings.endpoint)
        self._accrual, self._today = self._recent_accrual(), day_of(now, protocol.zone)
        self._waiting = max(pipeline.eligible - pipeline.lost - self._counted, 0)
        self._kept = self._counted / (self._counted + pipeline.lost) if self._counted else 1
        self._share = self._kept * pipeline.eligible / enrolments.total  # of all who enrol, those who come to count

    def forecast(self) -> Forecast:
        timed = self._settings.counts_events(self._protocol)
        if self._settings.counts_cases and not timed:
            raise _Unforeseeable("a binary endpoint gives no rate of cases over time")
        if not timed and self._falls_short():
            return self._end_of_follow_up()
        moments, assumed = self._events() if timed else self._outcomes()

        def project(size: int) -> Projection:
            return self._projection(size, size - self._counted, moments)

        look = project(self._planned)
        sentence = f"It should fall due {self._around(look)}.{self._unreported() if timed else ''}"
        assumptions = f"This assumes that {self._pace()}, {assumed}, and that sites report without delay."
        plot = forecast_plot(self._today, self._counted, look, project, self._look.unit or "", sentence)
        return Forecast(sentence, assumptions, self._today + look.likely * DAY, plot)

    def _projection(self, size: int, more: int, moments: model.Moments) -> Projection:
        earliest, likely, latest = model.days_until(more, moments, _CHANCES)
        if earliest is None or likely is None:
            raise _Unforeseeable(f"at the present rates {self._planned:,} may not be reached")
        return Projection(size, earliest, likely, latest)

    def _around(self, it: Projection) -> str:
        until = "a date that cannot be foreseen" if it.latest is None else day(self._today + it.latest * DAY)
        likely, earliest = (day(self._today + days * DAY) for days in (it.likely, it.earliest))
        return f"around {likely} (80% range: {earliest} to {until})"

    def _falls_short(self) -> bool:
        return self._counted + self._kept * self._waiting + self._share * self._accrual.room < self._planned

    def _end_of_follow_up(self) -> Forecast:
        """As is usual when the last look is at the trial's full size, and some outcomes are missing."""
        short, room = f"fewer than {self._planned:,} are likely to count", int(self._accrual.room)
        if not room:
            raise _Unforeseeable(short)
        window = (self._endpoint.closes or timedelta(0)) / DAY
        last = self._projection(self._planned, room, model.outcomes_to_come(self._accrual, [], window=window, share=1))
        return Forecast(
            f"Once the trial is full, {short}. If {self._pace()}, the last outcome is due {self._around(last)}."
        )

    def _recent_accrual(self) -> model.Accrual:
        if self._pipeline.enrolment == "closed":
            return model.Accrual(0, 1, 0)
        period, most = min(_RECENT, self._age), self._protocol.max_participants
        count = self._enrolments.between(self._now - period, self._now)
        if count < _LEAST_COUNT:
            raise _Unforeseeable(f"fewer than {_LEAST_COUNT} were enrolled in the last {period.days} days")
        return model.Accrual(count, period / DAY, max(most - self._enrolments.total, 0) if most else inf)

    def _pace(self) -> str:
        accrual = self._accrual
        if not accrual.count:
            return "nobody else is enrolled"
        return (
            f"enrolment goes on as in the last {accrual.days:.0f} days ({7 * accrual.count / accrual.days:,.1f} a week)"
        )

    def _outcomes(self) -> tuple[model.Moments, str]:
        window, share = self._endpoint.window or timedelta(0), self._share
        # An outcome with no window may never be reported, so only those enrolled from now on are relied on.
        followed = self._cohorts(min(window, self._age + DAY)) if window else []
        known = sum(count for _, count in followed)
        scale = self._waiting * self._kept / (share * known) if known else 0
        scaled = [(age, count * scale) for age, count in followed]
        if not window:
            share = self._counted / self._enrolments.total or share
        after = f"{window / DAY:.3g} day{'s' * (window != DAY)} after enrolment" if window else "at once"
        moments = model.outcomes_to_come(self._accrual, scaled, window=window / DAY, share=share)
        return moments, f"that {share:.0%} of those enrolled come to count, {after}"

    def _events(self) -> tuple[model.Moments, str]:
        if self._counted < _LEAST_COUNT:
            raise _Unforeseeable(f"there have been fewer than {_LEAST_COUNT} events")
        window, share, enrolled = self._at_risk()
        events, at_risk, censored = self._counted, self._pipeline.followed, self._pipeline.censored
        moments = model.events_to_come(
            self._accrual, enrolled, events=events, at_risk=at_risk, window=window, share=share, censored=censored
        )
        return (
            moments,
            f"that events keep to the pooled rate so far (estimated at {self._yearly():,.1f} in 100 participant-years)",
        )

    def _at_risk(self) -> tuple[float, float, model.Cohorts]:
        window = self._endpoint.window / DAY if self._endpoint.window else inf
        return window, self._pipeline.eligible / self._enrolments.total, self._cohorts(self._age + DAY)

    def _yearly(self) -> float:
        (window, share, enrolled), censored = self._at_risk(), self._pipeline.censored
        return _CENTURY * model.pooled_hazard(enrolled, self._counted, window=window, share=share, censored=censored)

    def _unreported(self) -> str:
        """Events are often reported long before the next contact, so neither rate is always the right one."""
        days = self._pipeline.reported_days
        if not days or (rate := _CENTURY * self._counted / days) * _MOST_REPORTED <= (assumed := self._yearly()):
            return ""
        return (
            f" That takes everyone to be free of the event until today, but only about {assumed / rate:.0%} of that "
            f"time has been reported. Over reported follow-up the rate is {rate:,.1f} in 100 participant-years, "
            f"against {assumed:,.1f}. If events too are unreported, it will be sooner, and may be due already."
        )

    def _cohorts(self, period: timedelta) -> model.Cohorts:
        """Those enrolled in this last period, in slices."""
        ages = [period * step / _SLICES for step in range(_SLICES + 1)]
        return [
            ((newer + older) / 2 / DAY, self._enrolments.between(self._now - older, self._now - newer))
            for newer, older in pairwise(ages)
        ]

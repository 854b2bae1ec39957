"""What a rule with `resize` adds to its looks: a proposal in the promising zone, or a blinded review of the size."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from math import inf, isfinite, sqrt
from operator import itemgetter
from typing import Any

import numpy as np

from trialwatch.designs.group_sequential.data import AnalysisData
from trialwatch.designs.group_sequential.interim import InterimAnalysis
from trialwatch.designs.group_sequential.resize_settings import Resize
from trialwatch.designs.group_sequential.schedule import BoundSchedule
from trialwatch.designs.group_sequential.settings import OWN, SequentialSettings
from trialwatch.designs.group_sequential.words import PROMISING
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.rules.judgement import Judgement, Table, TellingTable
from trialwatch.rules.looks import NEW_SIZE
from trialwatch.stats.combination import power_on_trend
from trialwatch.stats.means import Moments

_DISCREET = 2  # with more sizes than this to choose from, the one chosen all but gives the interim z


def with_size(analysis: InterimAnalysis, judgement: Judgement) -> Judgement:
    """For any look of a rule whose size may change, or has."""
    look, bounds, resize = analysis.look, analysis.bounds, analysis.settings.resize
    if resize and bounds.reviews_size:
        judgement = _reviewed(analysis, resize, judgement)
    elif not bounds.safety_only:
        judgement = replace(judgement, values=judgement.values | {"size": look.size, "ahead": _ahead(analysis)})
        is_last_interim = len(bounds.ahead) == 1 and not (look.running or bounds.unplanned or bounds.weighted)
        if resize and resize.promising_zone and is_last_interim and judgement.verdict == "continue":
            judgement = _proposed(analysis, resize, judgement)
    if bounds.final and not bounds.weighted and any(it.verdict == PROMISING for it in look.earlier):
        judgement = replace(judgement, reason=f"{judgement.reason} The larger size that was proposed was not accepted.")
    if (
        bounds.unplanned
        and not (bounds.weighted or look.running)
        and any(it.verdict == PROMISING for it in look.earlier)
    ):
        lapsed = "The larger size that was proposed can no longer be accepted."
        judgement = replace(judgement, reason=f"{judgement.reason} {lapsed}")
    if look.resized_to and judgement.values.get(NEW_SIZE) != look.resized_to:
        judgement = replace(judgement, reason=f"{judgement.reason} The size was set at {look.resized_to:,}, and stays.")
    return judgement


def _ahead(analysis: InterimAnalysis) -> list[list[float | None]]:
    """Of each look to come, which the protocol no longer tells: its size, bound, futility bound and whole bound."""
    bounds = analysis.bounds
    if bounds.final:
        return []
    sizes = [bounds.size, *(it for it in analysis.settings.looks if it > bounds.size)]
    held, whole = (it.stages_from(bounds.size) for it in (analysis.before, analysis.before.with_whole_alpha))
    rows = zip(sizes, ((it.upper, it.lower, other.upper) for it, other in zip(held, whole, strict=True)), strict=True)
    return [[size, *(z if isfinite(z) else None for z in zs)] for size, zs in rows][not analysis.look.running :]


def _proposed(analysis: InterimAnalysis, resize: Resize, judgement: Judgement) -> Judgement:
    zone, planned, size = resize.promising_zone, analysis.settings.planned_size, analysis.look.size
    z, bound = judgement.values["z"], judgement.values["ahead"][-1][1]
    if zone is None or bound is None:
        return judgement
    new, power = int(resize.proposed(z, size, planned, bound)), float(power_on_trend(z, size / planned, bound))
    said = f"Conditional power under the trend is {power:.1%}"
    limits = f"the promising zone of {100 * zone.at_least:g}% to {100 * zone.below:g}%"
    if new == planned:
        return replace(judgement, reason=f"{judgement.reason} {said}, outside {limits}, so no change is proposed.")
    asked = (
        f"These data would call for a final analysis at {new:,}, but no proposal is open any longer."
        if analysis.look.size_settled
        else f"It is proposed to raise the final analysis from {planned:,} to {new:,}. The DSMB should answer on this "
        "analysis alone, and not on data that come after it."
    )
    reason = f"{judgement.reason} {said}, in {limits}. {asked}"
    return replace(judgement, verdict=PROMISING, values=judgement.values | {NEW_SIZE: new}, reason=reason)


def _reviewed(analysis: InterimAnalysis, resize: Resize, judgement: Judgement) -> Judgement:
    """It reads both arms as one, so the size tells nothing of the difference between them."""
    review, planned = resize.blinded, analysis.settings.planned_size
    assert review
    own = (item for arm in analysis.data.values() for item in arm.items() if item[0].analysis == OWN)
    arms = AnalysisData.of(own).overall
    n = sum(arm.n for arm in arms)
    if n < 2:
        reason = "Too few have an outcome for a blinded review of the size, which stays as planned."
        return replace(judgement, values=judgement.values | {NEW_SIZE: planned}, reason=reason)
    if review.rate is None:
        one, other = (arm.moments for arm in arms)
        what, pooled = "standard deviation", sqrt(_together(one, other).variance)
    else:
        what, pooled = "rate", sum(arm.events for arm in arms) / n
    wanted = planned * float(review.factor(pooled))
    new = int(resize.rounded(wanted, planned))
    outcome = f"rises from {planned:,} to {new:,}" if new > planned else f"stays at {planned:,}"
    if analysis.look.resized_to not in (None, new):
        outcome = f"would have been at {new:,} on these data, and only an amendment can now move it"
    reason = (
        f"This is a blinded review of the size, which spends no alpha. Over both arms together, the {what} is "
        f"{pooled:.3g} in {n:,}, where {review.rate or review.sd:g} was assumed. The final analysis {outcome}."
    )
    if wanted > resize.at_most:
        reason += " That is the most that the protocol allows, and too few to keep the planned power."
    values: dict[str, Any] = {NEW_SIZE: new, "pooled_rate" if review.rate else "pooled_sd": pooled}
    return replace(judgement, values=judgement.values | values, reason=reason)


def _together(one: Moments, other: Moments) -> Moments:
    return Moments(one.n + other.n, one.total + other.total, one.squares + other.squares)


def objections_to_size(
    old: SequentialSettings, new: SequentialSettings, so_far: BoundSchedule, protocol: Protocol, *, was_set: bool
) -> Iterator[Problem]:
    """`old` is the rule as written. None of these depends on a proposal that is open or was declined."""
    in_force = so_far.settings.looks
    if old.resize and not new.resize and new.planned_size == old.planned_size != in_force[-1]:
        yield Problem(
            ("looks",), f"would undo the size that `resize` has set; to keep it without that key, write {in_force}"
        )
    if so_far.tests and new.planned_size != old.planned_size and (why := old.why_no_stages(protocol)):
        yield Problem(("looks",), f"cannot end at another size after a look, as {why}; put it back")
    if new.resize and (so_far.tests or was_set or so_far.reached >= (old.review_at or inf)):
        if new.resize != old.resize:
            yield Problem(
                ("resize",), "cannot be added or changed once a look may have been taken; amend `looks` instead"
            )
        elif new.looks != old.looks:
            yield Problem(
                ("looks",), "are set by `resize` once a look may have been taken; remove that to set them here"
            )
    elif new.review_at and new.review_at != old.review_at and new.review_at <= so_far.reached:
        yield Problem(("resize", "blinded", "at"), "should be beyond the data that have been analysed; raise it")


def resize_tables(settings: SequentialSettings, protocol: Protocol) -> Iterator[Table]:
    resize, planned = settings.resize, settings.planned_size
    if resize is None:
        return
    if zone := resize.promising_zone:
        interim, bound = settings.looks[-2], settings.design.planned[-1].upper
        grid = [step / 1000 for step in range(1, round(1000 * min(settings.design.planned[-2].upper, 8)))]
        sizes = resize.proposed(np.array(grid), interim, planned, bound).tolist()
        runs = [(size, [z for z, _ in run]) for size, run in groupby(zip(grid, sizes, strict=True), itemgetter(1))]
        rows = [
            [f"{zs[0]:.3f} to {zs[-1]:.3f}", size, settings.places(protocol, size)]
            for size, zs in runs
            if size > planned
        ]
        yield TellingTable(
            f"Sizes proposed to the DSMB at the analysis of {interim}, for a conditional power of {100 * zone.aim:g}%",
            ["z", "final analysis at", "enrolment up to"],
            rows,
            "After a change, the stages are combined with the weights first planned, and the boundaries stay.",
        )
    if review := resize.blinded:
        what = f"rate with {review.rate:g}" if review.rate else f"standard deviation with {review.sd:g}"
        yield Table(
            f"At {review.at}, a blinded review compares the pooled {what}, and raises every look in proportion, up to "
            f"a final analysis at {resize.at_most}."
        )
    yield Table(f"Until the size is raised, enrolment ends at {settings.places(protocol, planned)}.")


def resize_warnings(settings: SequentialSettings) -> Iterator[Problem]:
    resize = settings.resize
    if resize is None:
        return
    rise = resize.at_most - settings.planned_size
    if resize.promising_zone and rise > _DISCREET * resize.step:
        yield Problem(
            ("resize",),
            "sites and the sponsor are told the new size, and could work the interim effect back from it; "
            f"set `step: {rise}` for one size, or `step: {-(-rise // _DISCREET)}` for two",
        )
    if resize.blinded and settings.noninferiority:
        yield Problem(
            ("resize", "blinded"),
            "under a margin, a blinded review can raise the type I error slightly; simulate the trial at the margin",
        )

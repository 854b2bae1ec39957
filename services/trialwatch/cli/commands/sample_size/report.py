"""From the size of one comparison at a single look to that of the whole plan, printed or as JSON."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from math import ceil, isfinite
from typing import Any

from trialwatch.cli.commands.sample_size.plan import Plan, design_of
from trialwatch.cli.commands.sample_size.several_arms import for_each_arm
from trialwatch.cli.output import say, say_table
from trialwatch.protocol.clusters import FEWEST_SITES
from trialwatch.stats.sample_size import Aim, Arms, sequential_inflation
from trialwatch.stats.sequential_design import Design

Figures = dict[str, Any]


def report_participants(method: str, single_look: Callable[[Aim], float], plan: Plan) -> None:
    figures, total, design = _figures(method, single_look, plan)
    analysed = Arms.sharing(total, plan.aim)
    if clusters := plan.clusters:
        needed = Arms.sharing(total / clusters.mean, plan.aim)
        sites = Arms(max(needed.treated, FEWEST_SITES), max(needed.control, FEWEST_SITES))
        analysed = Arms(_whole(sites.treated * clusters.mean), _whole(sites.control * clusters.mean))
        figures |= {"design_effect": clusters.design_effect, "clusters": asdict(sites) | {"total": sites.total}}
    unit, size = ("participants", analysed.total) if plan.treated_arms == 1 else ("controls", analysed.control)
    _print(figures | _participants(analysed, plan) | _looks(design, unit, size), plan, unit)


def report_events(method: str, single_look: Callable[[Aim], float], plan: Plan, risks: Sequence[float]) -> None:
    """`risks` are the chances of an event during the trial on treatment and on control, if they are known."""
    figures, events, design = _figures(method, single_look, plan)
    figures["events"] = _whole(events)
    if risks:
        share = plan.aim.treated_share
        analysed = Arms.sharing(events / (share * risks[0] + (1 - share) * risks[1]), plan.aim)
        figures["chance_of_event"] = {"treated": risks[0], "control": risks[1]}
        figures |= _participants(analysed, plan)
    _print(figures | _looks(design, "events", figures["events"]), plan, "events")


def _figures(method: str, single_look: Callable[[Aim], float], plan: Plan) -> tuple[Figures, float, Design | None]:
    """Also the unrounded size of one comparison, and its bounds."""
    aim, design = plan.aim, design_of(plan)
    figures: Figures = {"method": method} | asdict(aim) | {"loss": plan.loss}
    if plan.binding:
        plan.refuse_clusters_with("--binding")
    if plan.treated_arms != 1:
        plan.refuse_clusters_with("--treated-arms")
        design = for_each_arm(plan, design)
        aim = replace(aim, alpha=design.alpha_spent(design.planned))
        figures |= {"treated_arms": plan.treated_arms, "alpha_for_each_arm": aim.alpha}
    size = single_look(aim)
    if clusters := plan.clusters:
        size = clusters.needed(size, aim) * clusters.mean
    figures["single_look_total"] = size
    if design is None:
        return figures, size, None
    inflation = sequential_inflation(design, aim.power)
    figures["inflation"] = inflation.maximum
    if plan.treated_arms == 1:  # with more, it depends on when each is dropped
        null, alternative = inflation.expected_under_null, inflation.expected_under_alternative
        figures["expected_total"] = {"null": size * null, "alternative": size * alternative}
    return figures, size * inflation.maximum, design


def _participants(analysed: Arms, plan: Plan) -> Figures:
    sizes = {"analysed": analysed, "enrolled": analysed.allowing_for(plan.loss)}
    return {name: asdict(it) | {"total": plan.treated_arms * it.treated + it.control} for name, it in sizes.items()}


def _looks(design: Design | None, unit: str, size: int) -> Figures:
    looks = [
        {
            "fraction": stage.information,
            unit: _whole(stage.information * size),
            "efficacy": stage.upper if isfinite(stage.upper) else None,
            "futility": stage.lower if isfinite(stage.lower) else None,
        }
        for stage in (design.planned if design else ())
    ]
    return {"looks": looks} if looks else {}


def _whole(size: float) -> int:
    return ceil(round(size, 9))


def _print(figures: Figures, plan: Plan, unit: str) -> None:
    if plan.as_json:
        print(json.dumps(figures, indent=2))
        return
    several, timed = plan.treated_arms > 1, "events" in figures
    say(f"{figures['method']}; {'one' if plan.sided == 1 else 'two'}-sided alpha {plan.alpha:g}, power {plan.power:g}.")
    if several:
        each = f"Each of the {plan.treated_arms} is tested at {figures['alpha_for_each_arm']:.4g}"
        say(f"That alpha is for all the treated arms together. {each}, and has that power.")
    if "clusters" in figures:
        say(f"Sites are randomised, with a design effect of {figures['design_effect']:.3g}, and compared by a t test.")
        if plan.clusters and plan.clusters.variation:
            say(f"For the sites' unequal sizes, its degrees of freedom are divided by {plan.clusters.df_divisor:.3g}.")
    if timed:
        say()
        say(f"{figures['events']} events are needed{' in one treated arm and the control together' * several}.")
    if "analysed" in figures:
        say()
        rows = [["Followed up" if timed else "With an outcome", *figures["analysed"].values()]]
        if "clusters" in figures:
            rows.insert(0, ["Sites", *figures["clusters"].values()])
        if plan.loss:
            rows.append([f"To enrol, if {100 * plan.loss:g}% are lost", *figures["enrolled"].values()])
        say_table(["", "each treated arm" if several else "treated", "control", "total"], rows, indent=2)
    if "looks" in figures:
        _say_looks(figures, unit)


def _say_looks(figures: Figures, unit: str) -> None:
    say()
    if "expected_total" in figures:
        say(f"That is {figures['inflation']:.4f} times the {figures['single_look_total']:.1f} of a fixed design.")
        null, alternative = figures["expected_total"].values()
        what = "of events" if unit == "events" else "with an outcome"
        say(f"The expected number {what} is {null:.1f} under the null, and {alternative:.1f} with this effect.")
        say()
    looks = [
        [number, look[unit], *("-" if z is None else f"{z:.3f}" for z in (look["efficacy"], look["futility"]))]
        for number, look in enumerate(figures["looks"], 1)
    ]
    say_table(["analysis", unit, "efficacy z", "futility z"], looks, indent=2)

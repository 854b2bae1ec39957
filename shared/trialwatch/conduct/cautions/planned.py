"""What the protocol alone shows. Every member may read the protocol, so every member may read these."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

from trialwatch.conduct.cautions.caution import Caution, listed, one_arm_a_site
from trialwatch.conduct.cautions.clusters import planned_for_clusters
from trialwatch.conduct.cautions.deaths import SURVIVING, may_record_deaths
from trialwatch.protocol.allocation import SITE
from trialwatch.protocol.analyses.comparative.comparison import Comparison
from trialwatch.protocol.analyses.comparative.kinds import ChiSquared
from trialwatch.protocol.model import Protocol
from trialwatch.rules.look_settings import EfficacySettings

_USUAL_ALPHA = 0.0255  # one-sided 2.5%, with room for bounds and shares that were rounded
_LAXEST_ALPHA = 0.1005  # one-sided 10%, as in a phase II trial

_CLUSTERED = re.compile(r"cluster\W*(random|trial|RCT)|randomi[sz]ed by (site|cluster)", re.I)
_SWITCHING = re.compile(r"cluster.*cross\W*over|cross\W*over.*cluster\W*random|stepped\W*wedge", re.I)
_NON_INFERIORITY = re.compile(r"non[\W_]*inferior|equivalence", re.I)
_DEATH = re.compile(r"(?<![a-z])(deaths?|died|dead|mortality|survival|os|[pder]fs)(?![a-z])", re.I)
_PRIMARY = re.compile(r"(co[\W_]?)?primary", re.I)


def cautions_from_plan(protocol: Protocol) -> list[Caution]:
    comparisons = {name: it for name, it in protocol.analyses.items() if isinstance(it, Comparison)}
    return [
        *_clusters(protocol),
        *_lax_alphas(protocol),
        *_directions(protocol),
        *_several_rules(protocol),
        *_untested_arms(protocol),
        *_several_arms(comparisons),
        *_several_primaries(comparisons),
        *_margins(protocol),
        *_undeclared_deaths(protocol),
        *([Caution(protocol.zone_warning, ("sources",))] if protocol.zone_warning else []),
    ]


def efficacy_rules(protocol: Protocol) -> dict[str, EfficacySettings]:
    return {name: it for name, it in protocol.rules.items() if isinstance(it, EfficacySettings) and not it.retired}


def _clusters(protocol: Protocol) -> Iterator[Caution]:
    if len(protocol.arms) < 2:
        return
    if switching := _SWITCHING.search(protocol.title):
        yield Caution(
            "The title says that each site has one arm at a time, and then changes. Stepped-wedge and cluster "
            "crossover trials are not supported: no rule or analysis allows for periods, so p-values can mislead.",
            ("title",),
        )
    if protocol.clusters:
        yield from planned_for_clusters(protocol)
        return
    if _CLUSTERED.search(protocol.title) and not switching:
        yield Caution(one_arm_a_site("The title says that each site has one arm."), ("title",))
    for name, source in protocol.sources.items():
        if source.arm and source.arm.column == (source.site.column if source.site else SITE):
            finding = f"The mapping {name} reads the arm from the site's column, so each site has one arm."
            yield Caution(one_arm_a_site(finding), ("sources", name, "arm"))


def _lax_alphas(protocol: Protocol) -> Iterator[Caution]:
    for name, rule in efficacy_rules(protocol).items():
        if rule.frequentist and (alpha := rule.one_sided_alpha or 0) > _LAXEST_ALPHA:
            yield Caution(
                f"Rule {name} has a one-sided alpha of about {alpha:.2g}, so it finds a benefit in about {alpha:.0%} "
                "of trials of a treatment that has none. The usual value is 0.025; check for a slip.",
                ("rules", name),
                rules=[name],
            )


def _undeclared_deaths(protocol: Protocol) -> Iterator[Caution]:
    if protocol.clocks.death or "death" in protocol.endpoints:
        return
    if found := next((it for it in may_record_deaths(protocol) if it.is_likely), None):
        yield Caution(
            f"Endpoint {found.name} seems to record deaths, but reports will not count them as deaths. {found.advice}",
            ("endpoints", found.name),
            of_results=False,  # an analysis that needs the deaths counts those that it lacks
        )


def _directions(protocol: Protocol) -> Iterator[Caution]:
    for name, endpoint in protocol.endpoints.items():
        if not _DEATH.search(name):
            continue
        if endpoint.type == "time_to_event" and endpoint.better == "shorter":
            meant = "longer"
        elif endpoint.type == "binary" and endpoint.better == "higher" and not SURVIVING.search(name):
            meant = "lower"
        else:
            continue
        yield Caution(
            f"Endpoint {name} has `better: {endpoint.better}`, although its name speaks of death or survival. If the "
            f"event is a death, benefit and harm are swapped; write `better: {meant}`.",
            ("endpoints", name, "better"),
        )


def _several_rules(protocol: Protocol) -> Iterator[Caution]:
    """Each randomisation of a factorial trial asks its own question, as a trial of its own would."""
    families = defaultdict[str | None, dict[str, EfficacySettings]](dict)
    rules = efficacy_rules(protocol)
    shared = [name for name in protocol.hypotheses.rules if name in rules] if protocol.hypotheses else []
    for name, rule in rules.items():
        if name in shared[1:]:
            continue  # between them they spend the alpha that the first one states
        margin = protocol.seen_by(rule).margin
        families[margin.randomisation if margin else None][name] = rule
    of_cells = families.pop(None, {})
    for family in families.values() or [{}]:
        yield from _sharing_no_alpha(family | of_cells)


def _sharing_no_alpha(rules: Mapping[str, EfficacySettings]) -> Iterator[Caution]:
    alphas = [rule.one_sided_alpha for rule in rules.values()]
    total = sum(filter(None, alphas))
    if len(rules) < 2 or (None not in alphas and total <= _USUAL_ALPHA):
        return
    chance = "can be above that of each" if None in alphas else f"can reach about {min(total, 1):.1%}"
    shared = len({it.control for it in rules.values()}) == 1 and len({it.treated_arms for it in rules.values()}) > 1
    yield Caution(
        f"The efficacy rules {listed(rules)} each spend their own alpha"
        f"{', testing several arms against one control' if shared else ''}. Nothing adjusts for multiplicity, so the "
        f"one-sided chance that one of them finds a false benefit {chance}. "
        "Unless all of them must succeed, list them under `hypotheses`, which shares one alpha between them"
        f"{', or use one rule of kind multi_arm' if shared else ''}.",
        ("rules", list(rules)[-1]),
        rules=rules.keys(),
    )


def _untested_arms(protocol: Protocol) -> Iterator[Caution]:
    rules = efficacy_rules(protocol)
    named = {arm for it in rules.values() for arm in (*it.treated_arms, it.control) if arm}
    tested = {*named, *(cell for arm in named for cell in protocol.cells_of(arm))}
    for name, rule in rules.items():
        for arm in protocol.seen_by(rule).arms if hasattr(rule, "added") else ():
            if arm not in tested:
                tested.add(arm)
                yield Caution(
                    f"No efficacy rule tests the arm {arm}. If rule {name} is meant to, name it in `treated` or, if an "
                    "amendment adds the arm, in `added` in that same amendment. It cannot be named there later.",
                    ("rules", name),
                    of_results=False,
                )


def _several_arms(comparisons: Mapping[str, Comparison]) -> Iterator[Caution]:
    families = defaultdict[tuple[str, str], dict[str, Comparison]](dict)
    for name, it in comparisons.items():
        if it.within_arm is None:
            families[it.endpoint, it.control][name] = it
    for (endpoint, control), family in families.items():
        levels = {it.treated: 1 - it.confidence for it in family.values()}
        if len(levels) > 1 and sum(levels.values()) > 2 * _USUAL_ALPHA:
            yield _unadjusted(f"compare several arms with {control} on {endpoint}", family)


def _several_primaries(comparisons: Mapping[str, Comparison]) -> Iterator[Caution]:
    """Other analyses of the same endpoint are taken to test its sensitivity."""
    named = {name: it for name, it in comparisons.items() if _PRIMARY.search(name) or _PRIMARY.match(it.title or "")}
    levels = {it.endpoint: 1 - it.confidence for it in named.values()}
    if len(levels) > 1 and sum(levels.values()) > 2 * _USUAL_ALPHA:
        yield _unadjusted("are all called primary, and test different endpoints", named)


def _unadjusted(what: str, family: Mapping[str, Comparison]) -> Caution:
    return Caution(
        f"The analyses {listed(family)} {what}. Each spends the whole alpha: no p-value or interval is adjusted for "
        "multiplicity. Unless all of them must succeed, judge each at its share, and raise `confidence` to match.",
        ("analyses", list(family)[-1]),
        analyses=family.keys(),
    )


def _margins(protocol: Protocol) -> Iterator[Caution]:
    for name, it in protocol.analyses.items():
        if not isinstance(it, ChiSquared) or it.margin is None or it.margin <= 0:
            continue
        # Two populations on one arm are no test of a treatment, so only a name could suggest non-inferiority there.
        if it.within_arm is None or _NON_INFERIORITY.search(f"{name} {it.title}"):
            yield Caution(
                f"Analysis {name} has a positive `margin`, so it tests whether {it.treated} is better than "
                f"{it.control} by more than {100 * it.margin:g} points. If non-inferiority is meant, "
                f"write `noninferiority: {{difference: {it.margin:g}}}` in its place.",
                ("analyses", name, "margin"),
                analyses=[name],
            )
    rules = efficacy_rules(protocol)
    with_margin = [name for name, rule in rules.items() if getattr(rule, "noninferiority", None)]
    for name, rule in rules.items():
        # Beside a rule with a margin, the title says nothing of the others.
        said = name if with_margin and name not in with_margin else f"{name} {protocol.title}"
        if name in with_margin and "equivalence" in said.lower():
            yield Caution(
                f"Rule {name} shows only that {rule.treated} is not worse, although its name or the trial's title "
                "speaks of equivalence. That needs a margin on each side, which no one rule tests.",
                ("rules", name),
                rules=[name],
            )
        elif name not in with_margin and "margin" not in type(rule).model_fields and _NON_INFERIORITY.search(said):
            yield Caution(
                f"Rule {name} tests superiority and has no margin, although its name or the trial's title speaks of "
                "non-inferiority or equivalence. Its futility, or no difference, shows neither. To test a margin, "
                "use a `group_sequential` rule with `noninferiority`.",
                ("rules", name),
                rules=[name],
            )

"""Each statistical kind of rule, on the fold that conducts a real trial. The triggers are among the examples."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from trialwatch.conduct.drivers.doses.cohorts import DoseRule
from trialwatch.conduct.outputs import Decision
from trialwatch.protocol_checks.histories import play_history, read_history
from trialwatch.protocol_checks.stage import Person, Report, Stage
from trialwatch.qualification.cases import Case, Values
from trialwatch.qualification.reference import FAMILIES, book, numbered, source_of
from trialwatch.qualification.trials import (
    ARMS,
    BINARY,
    boin_rule,
    doses,
    person,
    safety_participants,
    safety_rule,
    stage_with,
    with_events,
)
from trialwatch.stats.boundaries import Boundary

_RPACT_ACTIONS = {"continue": "continue", "no_difference": "accept", "benefit": "reject", "harm": "reject"}
_COHORT = 9


def rule_cases() -> Iterator[Case]:
    for cases in (_boin12, _boin, _safety, _boundaries, _group_sequential, _enrichment, _bayes_normal):
        yield from cases()


def _boin12() -> Iterator[Case]:
    def run(design: Any, case: Any) -> Values:
        rule = {"kind": "boin12", "toxicity": "y", "efficacy": "response", "max_participants": 120}
        rule |= {"toxicity_limit": design["phi_t"], "toxicity_cutoff": design["c_t"], "n_star": design["n_star"]}
        rule |= {"efficacy_limit": design["phi_e"], "efficacy_cutoff": design["c_e"], "explore_at": design["n_explore"]}
        rule |= {"start_dose": int(case["history"][0]), "cohort_size": case["cohort_size"]}
        utilities = {"efficacy_only": "u_eff_only", "both": "u_both", "neither": "u_neither"}
        utilities |= {"toxicity_only": "u_tox_only"}
        settings = rule | {"utilities": {name: design[key] for name, key in utilities.items()}}
        stage = stage_with(settings, doses=doses(design["n_doses"]), endpoints={"y": BINARY, "response": BINARY})
        return _after(stage, case["history"]).values

    designs, source = book("boin12_app_decisions")["designs"], source_of("boin12_app_decisions")
    for number, case in numbered("boin12_app_decisions", every=7):
        expected = {key: case[key] for key in ("next_dose", "admissible", "desirability")}
        name = f"boin12, case {number}: after {case['history']}"
        yield Case(name, source, expected, partial(run, designs[case["design"]], case), 1e-6)


def _boin() -> Iterator[Case]:
    def run(target: float) -> Values:
        rule, counts = boin_rule(target, start_dose=2, cohort_size=_COHORT), range(_COHORT + 1)
        looks = [_after(stage_with(rule, doses=doses(3)), f"2{'T' * it}{'N' * (_COHORT - it)}") for it in counts]
        return {
            "escalate": max(it for it in counts if looks[it].values["next_dose"] == 3),
            "deescalate": min(it for it in counts if looks[it].values["next_dose"] == 1),
            "eliminate": min(it for it in counts if 2 not in looks[it].values["admissible"]),
        }

    for table in book("boin")["tables"]:
        expected = {move: table[move][_COHORT - 1] for move in ("escalate", "deescalate", "eliminate")}
        name = f"boin, target {table['target']}: the toxicities in {_COHORT} at which each move is made"
        yield Case(name, source_of("boin"), expected, partial(run, table["target"]))


def _safety() -> Iterator[Case]:
    def run(case: Any) -> Values:
        return _looks(stage_with(safety_rule(case)), safety_participants(case))[-1].values

    small = [(number, case) for number, case in numbered("safety_two_step") if 0 < case["n_e"] * case["n_m"] < 4000]
    for number, case in small[::4]:
        counts = f"{case['events_e']}/{case['n_e']} against {case['events_m']}/{case['n_m']}"
        expected = {key: case[key] for key in ("p_limit", "p_excess")}
        yield Case(
            f"bayes_safety, case {number}: {counts}", source_of("safety_two_step"), expected, partial(run, case), 1e-8
        )


def _boundaries() -> Iterator[Case]:
    def run(case: Any) -> Values:
        return {"z": Boundary(**_boundary_of(case)).bounds(case["t"])}

    last_of_each = {case["type"]: (number, case) for number, case in numbered("gs_boundaries") if len(case["t"]) <= 5}
    for number, case in last_of_each.values():
        name = f"group_sequential, case {number}: bounds of {FAMILIES[case['type']]}"
        yield Case(name, source_of("gs_boundaries"), {"z": case["z"]}, partial(run, case), 1e-4)


def _group_sequential() -> Iterator[Case]:
    def participants(case: Any) -> Iterator[Person]:
        sizes = [0, *case["planned_n_per_arm"]]
        for look in range(len(case["z"])):
            for side, arm in ARMS.items():
                events = [0, *case[f"events_{side}"]]
                yield from with_events(events[look + 1] - events[look], sizes[look + 1] - sizes[look], arm=arm)

    def run(case: Any) -> Values:
        rule = {"kind": "group_sequential", "endpoint": "y", **ARMS, "boundary": _boundary_of(case)}
        stage = stage_with(
            rule | {"looks": [2 * n for n in case["planned_n_per_arm"]]}, endpoints={"y": BINARY | {"better": "higher"}}
        )
        looks = _looks(stage, participants(case))
        return _by_look(looks, "z", "bound") | {"action": [_RPACT_ACTIONS[look.verdict] for look in looks]}

    for number, case in numbered("gs_two_proportions", every=9):
        expected = {"z": case["z"], "bound": case["bounds"][: len(case["z"])], "action": case["actions"]}
        name = f"group_sequential, case {number}: a whole trial"
        yield Case(name, source_of("gs_two_proportions"), expected, partial(run, case), 1e-4)


def _enrichment() -> Iterator[Case]:
    paths = book("enrichment_paths")

    def participants(case: Any) -> Iterator[Person]:
        before = Counter[tuple[str, str, int]]()
        for look in case["looks"]:
            now = Counter[tuple[str, str, int]]()
            for side, arm in ARMS.items():
                for cell, row in zip(paths["cells"], look[f"counts_{side}"], strict=True):
                    now.update({(arm, cell, level): count for level, count in enumerate(row)})
            yield from (person(y, arm=arm, baseline={"cell": cell}) for arm, cell, y in (now - before).elements())
            before = now

    def run(case: Any) -> Values:
        stage = stage_with(
            {"kind": "enrichment", "endpoint": "y", **ARMS, "subgroups": list(paths["populations"]), **paths["design"]},
            endpoints={"y": {"type": "ordinal", "levels": [*range(7)], "better": "lower"}},
            baseline={"cell": {"type": "category", "levels": paths["cells"]}},
            populations={name: {"cell": {"one_of": cells}} for name, cells in paths["populations"].items()},
        )
        looks = _looks(stage, participants(case))
        return _by_look(looks, "z", "population") | {"verdict": [look.verdict for look in looks]}

    keys = {"z": "z", "population": "decision_population", "verdict": "decision"}
    for number, case in numbered("enrichment_paths", every=5):
        expected = {ours: [look[theirs] for look in case["looks"]] for ours, theirs in keys.items()}
        name = f"enrichment, case {number}: a whole trial"
        yield Case(name, source_of("enrichment_paths"), expected, partial(run, case), 1e-6)


def _bayes_normal() -> Iterator[Case]:
    def run(case: Any) -> Values:
        rule = {"kind": "bayes_normal", "endpoint": "y", **ARMS, "adjust_for": "sae", "looks": [10, 20, 30, 42]}
        stage = stage_with(
            rule | {"prior": book("focas_posterior")["priors"][case["prior"]], "efficacy": 0.81, "futility": 0.15},
            endpoints={"y": {"type": "number", "better": "lower"}, "sae": BINARY},
        )
        participants = (
            Person("drug" if treated else "placebo", reports=[Report("sae", bool(sae)), Report("y", y)], site=site)
            for y, treated, site, sae in zip(case["y"], case["treated"], case["site"], case["sae"], strict=True)
        )
        last = _looks(stage, participants)[-1]
        return {**last.values, "n": last.n, "verdict": last.verdict}

    for number, case in [(number, case) for number, case in numbered("focas_posterior") if case["verdict"]][::3]:
        expected = {"n": len(case["y"]), "p_better": case["p_treated_lower"], "verdict": case["verdict"]}
        yield Case(f"bayes_normal, case {number}", source_of("focas_posterior"), expected, partial(run, case), 1e-8)


def _boundary_of(case: Any) -> dict[str, Any]:
    return {
        "family": FAMILIES[case["type"]],
        "alpha": case["alpha"],
        "sided": case["sided"],
        "parameter": case["param"],
    }


def _after(stage: Stage, history: str) -> Decision:
    rule = stage.trial.rules["rule"]
    assert isinstance(rule, DoseRule)
    play_history(stage, rule, read_history(history, stage.trial.protocol))
    return _looks(stage)[-1]


def _looks(stage: Stage, participants: Iterable[Person] = ()) -> list[Decision]:
    for participant in participants:
        stage.add(participant)
    return [decision for decision in stage.decisions if decision.look]


def _by_look(looks: list[Decision], *keys: str) -> dict[str, list[Any]]:
    return {key: [look.values[key] for look in looks] for key in keys}

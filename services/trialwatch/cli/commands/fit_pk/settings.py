"""Turns options into a model's settings, and blames each fault on its option."""

import re
from collections.abc import Iterable, Sequence
from math import inf

from trialwatch.edc.nonmem.sheet import code
from trialwatch.protocol.analyses.population_model import PopulationModel
from trialwatch.protocol.problems import InvalidInput, Problem, quoted, refuse_if_any
from trialwatch.stats.population.data import Population

Several = list[str] | None

_EFFECT = re.compile(
    r"(?P<parameter>\w+)[:~](?P<covariate>[^=@]+)(?:=(?P<exponent>[^=@]+))?(?:@(?P<reference>[^=@]+))?"
)
_OPTIONS = {"fixed": "--fix", "power": "--effect", "factor": "--factor"}


def items(given: Several) -> list[str]:
    """An option may be repeated, or list its items between commas."""
    return [item for each in given or () for it in each.split(",") if (item := it.strip())]


def pairs(option: str, given: Several) -> dict[str, str]:
    found: dict[str, str] = {}
    for name, value in (_pair(option, it) for it in items(given)):
        if name in found:
            raise InvalidInput(f"{option}: {quoted(name)} is given twice; keep one")
        found[name] = value
    return found


def exclusions(given: Several) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for column, values in (_pair("--ignore", it) for it in given or ()):
        found.setdefault(column, []).extend(items([values]))
    return found


def limit_of(lloq: float | None) -> float | None:
    if lloq is not None and not 0 < lloq < inf:
        raise InvalidInput("--lloq: should be a concentration above 0")
    return lloq


def model_of(
    *, random: Several, powers: Several, factors: Several, fixed: Several, start: Several, **plain: object
) -> PopulationModel:
    effects = [*(_effect("power", it) for it in items(powers)), *(_effect("factor", it) for it in items(factors))]
    numbers = [it["covariate"] for it in effects if it["kind"] == "power"]
    if both := next((it["covariate"] for it in effects if it["kind"] == "factor" and it["covariate"] in numbers), None):
        raise InvalidInput(f"--factor: {both} is also in --effect; a column is either a number or a category")
    content = plain | {
        "random": [name.lower() for name in items(random)] if random else None,
        "effects": effects,
        "fixed": {name: _number("--fix", it) for name, it in pairs("--fix", fixed).items()},
        "start": {name: _number("--start", it) for name, it in pairs("--start", start).items()},
    }
    try:
        return PopulationModel.parse(content)
    except InvalidInput as error:
        raise InvalidInput(_by_option(error.problems, [str(it["kind"]) for it in effects])) from None


def check(model: PopulationModel, data: Population) -> None:
    problems = model.check_model(oral=data.has_oral, intravenous=data.has_intravenous)
    refuse_if_any(_by_option(problems, [str(it.kind) for it in model.effects]))


def _by_option(problems: Iterable[Problem], kinds: Sequence[str]) -> list[Problem]:
    found = []
    for problem in problems:
        key, *rest = problem.path
        if key == "effects":
            key, rest = kinds[int(rest[0])], [it for it in rest[1:] if it != "parameter"]
        steps = (it for it in rest if isinstance(it, str) and it not in problem.message.replace("'", " ").split())
        found.append(Problem((), f"{' '.join([_OPTIONS.get(str(key), f'--{key}'), *steps])}: {problem.message}"))
    return found


def _effect(kind: str, text: str) -> dict[str, object]:
    option = _OPTIONS[kind]
    if not (found := _EFFECT.fullmatch(text)):
        example = "cl:WT, or cl:WT=0.75@70" if kind == "power" else "cl:SEX, or cl:SEX@F"
        raise InvalidInput(f"{option}: {quoted(text)} is not understood; write it as {example}")
    exponent, reference = found["exponent"], found["reference"]
    return {
        "kind": kind,
        "parameter": found["parameter"].lower(),
        "covariate": found["covariate"].upper(),
        "exponent": exponent and _number(option, exponent),
        "reference": reference and (_number(option, reference) if kind == "power" else code(reference)),
    }


def _pair(option: str, text: str) -> tuple[str, str]:
    name, _, value = map(str.strip, text.partition("="))
    if not (name and value):
        raise InvalidInput(f"{option}: {quoted(text)} should be a name, = and a value")
    return name.lower(), value


def _number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InvalidInput(f"{option}: {quoted(text)} is not a number") from None

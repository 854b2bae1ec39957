"""What a variable that is scored from a questionnaire needs, and what may not read it."""

from collections.abc import Collection, Iterator

from pydantic import BaseModel

from trialwatch.protocol.model import AnalysisSettings, Protocol
from trialwatch.protocol.problems import Path, Problem, not_among
from trialwatch.protocol.sources import AnswersColumn
from trialwatch.protocol.variables import Endpoint, Variable

# The keys of a rule whose text names something other than a variable
_NAME_OTHER_THINGS = {"kind", "name", "title", "notify", "announce", "ends", "population", "analysis", "fallback"}
_NAME_OTHER_THINGS |= {"treated", "control", "arm", "arms", "adverse_event", "laboratory"}
_FOR_ANALYSES = "which only `analyses` can read; to use it here, have the score itself reported, with no `scored_by`"


def check_scores(protocol: Protocol) -> Iterator[Problem]:
    faults = [it.under("questionnaires", name) for name, own in protocol.questionnaires.items() for it in own.check()]
    yield from faults
    for section in () if faults else ("baseline", "endpoints"):
        for name, variable in getattr(protocol, section).items():
            yield from (it.under(section, name) for it in _check_variable(variable, protocol))
            for source, mapping in protocol.sources.items():
                if column := getattr(mapping, section).get(name):
                    problems = _check_columns(column, variable, protocol)
                    yield from (it.under("sources", source, section, name) for it in problems)
    scores = _scored_endpoints(protocol) | {name for name, it in protocol.baseline.items() if it.scored_by}
    for path, part in _conducting(protocol) if scores else ():
        for place, name in _mentions(part, scores, path):
            yield Problem(place, f"{name} comes from a questionnaire's answers, {_FOR_ANALYSES}")


def scores_read_by(settings: AnalysisSettings, protocol: Protocol) -> list[str]:
    """The scored endpoints that it names, itself or through one that is derived from them."""
    named = _mentions(settings, _scored_endpoints(protocol), ()) if protocol.questionnaires else ()
    return list(dict.fromkeys(protocol.source_of(name) for _, name in named))


def _scored_endpoints(protocol: Protocol) -> set[str]:
    scored = {name for name, it in protocol.endpoints.items() if it.scored_by}
    return scored | {name for name, it in protocol.endpoints.items() if it.source in scored}


def _check_variable(variable: Variable, protocol: Protocol) -> Iterator[Problem]:
    if variable.scored_by is None:
        return
    if (questionnaire := protocol.questionnaire_of(variable)) is None:
        yield Problem(("scored_by",), not_among(variable.scored_by, "a questionnaire", protocol.questionnaires))
        return
    if variable.type != "number":
        yield Problem(("type",), "should be number for a score")
    dead = questionnaire.score_of_the_dead
    if outside := [it for it in (*questionnaire.span, dead) if not variable.in_range(it)]:
        yield Problem(("range",), f"leaves out {outside[0]:g}, which is a possible score; widen it, or remove it")
    if not isinstance(variable, Endpoint):
        return
    if variable.final:
        yield Problem(("final",), "does not apply to a score; the questionnaire's `dead` says what a death scores")
    if dead is not None and not (variable.window or variable.repeated):
        yield Problem(("window",), f"is required, to tell who had died by then and so scores {dead:g}; add it")
    if dead is not None and variable.repeated in ("worst", "best"):
        yield Problem(("repeated",), "should be latest or first, since a death has a score")


def _check_columns(column: AnswersColumn, variable: Variable, protocol: Protocol) -> Iterator[Problem]:
    questionnaire = protocol.questionnaire_of(variable)
    if column.items and variable.scored_by is None:
        yield Problem(("items",), "applies only to a variable with `scored_by`; name one `column`")
    elif column.items and questionnaire and len(column.items) != len(questionnaire.items):
        yield Problem(("items",), f"should name a column for each of {', '.join(questionnaire.items)}, in that order")


def _conducting(protocol: Protocol) -> Iterator[tuple[Path, object]]:
    """The parts that act while the trial runs, and read values by name."""
    yield from ((("rules", name), rule) for name, rule in protocol.rules.items())
    for name, population in protocol.populations.items():
        yield ("populations", name), [field for conditions in population for field in conditions]
    for name, endpoint in protocol.endpoints.items():
        yield ("endpoints", name, "first_of"), endpoint.first_of
    yield ("allocation", "factors"), protocol.allocation and dict.fromkeys(protocol.allocation.factors)
    yield ("clocks", "death"), protocol.clocks.death or "death"


def _mentions(part: object, names: Collection[str], path: Path) -> Iterator[tuple[Path, str]]:
    """By searching the settings, so that a plug-in's kind of rule is covered too."""
    if isinstance(part, str) and part in names:
        yield path, part
    elif isinstance(part, BaseModel):
        for key in sorted(part.model_fields_set - _NAME_OTHER_THINGS):
            yield from _mentions(getattr(part, key), names, (*path, key))
    elif isinstance(part, dict | list):
        for place, inner in part.items() if isinstance(part, dict) else enumerate(part):
            yield from _mentions(place, names, (*path, place))
            yield from _mentions(inner, names, (*path, place))

"""Composite endpoints, which take the first of several events."""

from collections.abc import Iterator, Mapping

from trialwatch.protocol.problems import Problem, not_among
from trialwatch.protocol.variables import TIMING_KEYS, Endpoint

_OPPOSITE = {"longer": "shorter", "shorter": "longer", "lower": "higher", "higher": "lower"}


def timed_as_components(endpoints: dict[str, Endpoint]) -> dict[str, Endpoint]:
    """Each composite gets its components' window, and the widest of their tolerances."""

    def timed(endpoint: Endpoint) -> Endpoint:
        parts = [_timing(name, endpoints) for name in endpoint.first_of or () if name in endpoints]
        if not parts or endpoint.model_fields_set & {"window", "tolerance"}:
            return endpoint
        widest = max(parts, key=lambda it: it.tolerance)
        given = {key: getattr(endpoint, key) for key in endpoint.model_fields_set}
        timing = {"window": widest.window, "tolerance": widest.tolerance}
        return Endpoint.model_construct(endpoint.model_fields_set, **given, **timing)

    return {name: timed(endpoint) for name, endpoint in endpoints.items()}


def check_composite(composite: Endpoint, endpoints: Mapping[str, Endpoint]) -> Iterator[Problem]:
    if not composite.yes_or_no:
        yield Problem(("type",), "should be binary or time_to_event for an endpoint with `first_of`")
        return
    for key in sorted(composite.model_fields_set & TIMING_KEYS):
        yield Problem((key,), "comes from the endpoints in `first_of`; set it there")
    if composite.source or composite.has_criteria:
        yield Problem(("first_of",), "does not go with `from`, `adverse_event` or `laboratory`; derive a component so")
    windows = set()
    for index, name in enumerate(composite.first_of or ()):
        here, part = ("first_of", index), endpoints.get(name)
        if part is None:
            yield Problem(here, not_among(name, "an endpoint", [it for it in endpoints if not endpoints[it].first_of]))
        elif part.first_of:
            yield Problem(here, f"{name} is itself a composite; list its components instead")
        elif part.type != composite.type:
            yield Problem(here, f"{name} is {part.type}; every component should be {composite.type}")
        elif composite.better and part.better == _OPPOSITE[composite.better]:
            yield Problem(here, f"{name} has `better: {part.better}`, against this endpoint's; correct one of them")
        else:
            timing = _timing(name, endpoints)
            windows.add((timing.window, timing.in_days))
    if len(windows) > 1:
        yield Problem(("first_of",), "have different windows; give every component the same `window`, or none")


def _timing(name: str, endpoints: Mapping[str, Endpoint]) -> Endpoint:
    return endpoints.get(endpoints[name].source or name, endpoints[name])

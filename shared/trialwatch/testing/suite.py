"""The checks, each ready to be called."""

from collections.abc import Callable, Collection, Iterable
from functools import partial, update_wrapper
from typing import Any

from trialwatch.protocol.events import Event
from trialwatch.testing.checks.amendments import amendments
from trialwatch.testing.checks.blinding import blinding
from trialwatch.testing.checks.corrections import corrections
from trialwatch.testing.checks.repeating import batching, determinism, restart
from trialwatch.testing.checks.showing import display, valid_json, verdicts
from trialwatch.testing.checks.simulating import simulation
from trialwatch.testing.run import CheckFailed
from trialwatch.testing.subject import Source, Subject

_CHECKS = (verdicts, valid_json, determinism, restart, batching, corrections, amendments, blinding, display, simulation)


def conformance_checks(
    protocol: Source,
    scenarios: Source | None = None,
    *,
    events: Iterable[Event | dict[str, Any]] | None = None,
    rules: Collection[str] = (),
    seeds: Iterable[int] = range(3),
    participants: int | None = None,
) -> list[Callable[[], None]]:
    """Functions that each try one promise on the protocol's rules, and raise `CheckFailed` if it is broken.

        @pytest.mark.parametrize("check", conformance_checks(Path("protocol.yaml")))
        def test_conforms(check):
            check()

    `protocol` and `scenarios` are each a `Path`, YAML text or plain data. Each seed gives a tidy and an untidy trial.
    Their participants come from `events`, or else `scenarios`, or else are made up, and `participants` limits how
    many are enrolled. `rules` names those to check, if not all. Nothing is read or run until a check is called.
    """
    subject = Subject(protocol, scenarios, None if events is None else list(events), rules, list(seeds), participants)
    return [update_wrapper(partial(_run, subject, check), check) for check in _CHECKS]


def _run(subject: Subject, check: Callable[[Subject], None]) -> None:
    try:
        check(subject)
    except CheckFailed:
        raise
    except Exception as error:
        raise CheckFailed(f"The check `{check.__name__}` was stopped by {type(error).__name__}: {error}") from error

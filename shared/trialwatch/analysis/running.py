"""Runs a protocol's analyses. One that cannot be estimated stops no other."""

from collections.abc import Collection, Iterable
from datetime import datetime

from trialwatch.analysis import comparative, dose, pharmacokinetics
from trialwatch.analysis.data import Data
from trialwatch.analysis.results import Result
from trialwatch.conduct.replay import Replay, replay
from trialwatch.protocol.events import Event
from trialwatch.protocol.model import Protocol
from trialwatch.reports.document import Text
from trialwatch.stats.fitting import NotEstimable

_METHODS = comparative.METHODS | dose.METHODS | pharmacokinetics.METHODS


def analyse(
    protocol: Protocol,
    events: Iterable[Event],
    *,
    only: Collection[str] = (),
    as_of: datetime | None = None,
    close: bool = False,
) -> dict[str, Result]:
    """The declared analyses, by name, on the events as `replay` folds them. Raises `InvalidInput`."""
    names = protocol.chosen_analyses(only)
    return run_analyses(data_of(replay(protocol, events, as_of=as_of, close=close)), names)


def data_of(played: Replay) -> Data:
    return Data(played.trial.protocol, played.trial.charts(), played.decisions)


def run_analyses(data: Data, names: Iterable[str]) -> dict[str, Result]:
    return {name: _run(data, name) for name in names}


def _run(data: Data, name: str) -> Result:
    settings = data.protocol.analyses[name]
    try:
        return _METHODS[settings.kind](settings, data)
    except NotEstimable as error:
        return Result({"not_estimable": str(error)}, [Text(f"No estimate. {error}", stressed=True)])

"""The reference cases of `case_split`, which `trialwatch qualify` runs."""

from collections.abc import Iterator

from trialwatch.conduct.loading import load_protocol
from trialwatch.designs.case_split.settings import SplitSettings
from trialwatch.protocol.examples import example_text
from trialwatch.qualification.cases import Values
from trialwatch.rules import ReferenceCase

_SOURCE = "Pfizer's protocol C4591001, tables 6 to 8, as printed."


def cases() -> Iterator[ReferenceCase]:
    printed = {"benefit": [6, 15, 25, 35, 53], "futility": [15, 26, 35], "success": [0.021, 0.439, 0.866]}
    name = "case_split: the bounds of BNT162b2, and its chance of success at 30%, 50% and 60% efficacy"
    yield ReferenceCase(name, _SOURCE, printed, _planned, 0.0005)


def _planned() -> Values:
    settings = load_protocol(example_text("vaccine")).rules["efficacy"]
    assert isinstance(settings, SplitSettings)
    model = settings.model(1.0)
    benefit, futility = zip(*(it.bounds(model, it.size) for it in settings.stages), strict=True)
    success = [sum(model.exits(it, settings.looks, benefit, futility).high) for it in (0.3, 0.5, 0.6)]
    return {"benefit": list(benefit), "futility": [it for it in futility if it is not None], "success": success}

"""Analyses of concentrations and biomarkers."""

import re
from collections.abc import Iterator
from datetime import timedelta
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from trialwatch.protocol import limits
from trialwatch.protocol.analyses.population_model import PopulationModel
from trialwatch.protocol.clocks import Span
from trialwatch.protocol.fields import Count, Label, Model, Name, Proportion, distinct
from trialwatch.protocol.model import AnalysisSettings, Protocol
from trialwatch.protocol.problems import Problem, not_among

Amount = Annotated[float, Field(ge=0, lt=limits.MAGNITUDE)]
Positive = Annotated[float, Field(gt=0, lt=limits.MAGNITUDE)]
Prior = Annotated[list[Positive], Field(min_length=2, max_length=2)]
Measure = Literal["auc_last", "auc_interval", "auc_infinity", "cmax", "ctrough", "time_above"]

NONMEM_COLUMNS = ("ID", "TIME", "AMT", "RATE", "EVID", "MDV", "DV", "CMT", "BLQ", "LLOQ", "GRP", "OCC", "ASSUMED")
# NONMEM would act on a column with one of these names.
_NONMEM_RESERVED = ("ADDL", "II", "SS", "DATE", "DAT1", "DAT2", "DAT3", "L1", "L2", "PCMT", "CALL", "CONT", "DROP")


class Dosing(Model):
    """What events do not say of a dose: its amount, its route and when it is repeated."""

    amounts: list[Amount] = Field(default=[], description="One for each dose or arm, in the protocol's order.")
    unit: Label = "mg"
    per: Name | None = Field(default=None, description="A baseline field, such as weight, that multiplies the amount.")
    route: Literal["extravascular", "bolus", "infusion"] = "extravascular"
    over: Span | None = Field(default=None, description="How long an infusion lasts.")
    every: Span | None = None
    max_doses: Count | None = None
    all_recorded: bool = Field(default=False, description="Each dose has a `treatment` event, so none is assumed.")

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        groups, what = (protocol.arms, "arms") if protocol.arms else (protocol.doses, "doses")
        if self.amounts and len(self.amounts) != len(groups):
            yield Problem(("amounts",), f"has {len(self.amounts)} for {len(groups)} {what}; give one for each")
        if protocol.dose_order and self.amounts != sorted(self.amounts):
            yield Problem(("amounts",), "should be in the order of `dose_order`, from the lowest dose up")
        numbers = [name for name, field in protocol.baseline.items() if field.type == "number"]
        if self.per is not None and self.per not in numbers:
            yield Problem(("per",), not_among(self.per, "a baseline field of type number", numbers))
        if self.per is not None and "/" in self.unit:
            yield Problem(("unit",), f"is that of the amount once multiplied by {self.per}; write it as in mg")
        if (self.route == "infusion") != (self.over is not None):
            yield Problem(("over",), "and `route: infusion` go together; give both or neither")
        if self.every is not None and self.every < timedelta(hours=1):
            yield Problem(("every",), "should be at least 1h")
        if self.max_doses is not None and (self.every is None or self.all_recorded):
            yield Problem(("max_doses",), "limits only the doses that are assumed from `every`; remove it")


class AssaySettings(AnalysisSettings):
    """Which samples to read."""

    analyte: Label
    specimen: Label | None = None
    unit: Label | None = None


class PharmacokineticsSettings(AssaySettings):
    kind: Literal["pharmacokinetics"]
    dosing: Dosing = Dosing()
    cycle: Count = Field(default=1, description="Which of each participant's doses to follow.")
    times: Literal["actual", "nominal"] = "actual"
    auc: Literal["linear", "linear_up_log_down"] = "linear"
    threshold: Positive | None = None
    time_above: Literal["intervals", "interpolated"] = "intervals"
    min_samples: Count = Field(default=3, description="After the dose, counting those below the limit.")
    min_span: Span | None = Field(default=None, description="A profile that ends sooner is left out.")
    min_r_squared: Proportion = Field(default=0.8, description="Adjusted, for a terminal slope to be used.")
    listing: bool = Field(default=True, description="Whether the report has a row for each participant.")

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from (problem.under("dosing") for problem in self.dosing.check(protocol))
        if self.threshold is not None and self.unit is None:
            yield Problem(("unit",), "is required with a `threshold`; say what that is measured in")
        if self.threshold is None and "time_above" in self.model_fields_set:
            yield Problem(("time_above",), "needs a `threshold`; add one, or remove this")


class DerivedSettings(AnalysisSettings):
    """An analysis that takes its samples, dosing and methods from another, and chooses its own participants."""

    pharmacokinetics: Name

    def basis(self, protocol: Protocol) -> PharmacokineticsSettings:
        return _bases(protocol)[self.pharmacokinetics]

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if self.pharmacokinetics in (known := _bases(protocol)):
            yield from self._check_basis(known[self.pharmacokinetics])
        else:
            what = "an analysis of kind pharmacokinetics"
            yield Problem(("pharmacokinetics",), not_among(self.pharmacokinetics, what, known))

    def _check_basis(self, basis: PharmacokineticsSettings) -> Iterator[Problem]:
        return iter(())


class DosedSettings(DerivedSettings):
    """An analysis that must know how much was given."""

    def _check_basis(self, basis: PharmacokineticsSettings) -> Iterator[Problem]:
        if not basis.dosing.amounts:
            yield Problem(("pharmacokinetics",), f"{self.pharmacokinetics} has no `dosing.amounts`; add them")


class PopulationPkSettings(DosedSettings, PopulationModel):
    kind: Literal["population_pk"]
    exposure_over: Span | None = Field(default=None, description="For predicted exposure. By default, `dosing.every`.")

    def span(self, basis: PharmacokineticsSettings) -> timedelta | None:
        return self.exposure_over or basis.dosing.every

    def categories(self, protocol: Protocol) -> list[str]:
        return [name for name, field in protocol.baseline.items() if field.type != "number"]

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if basis := _bases(protocol).get(self.pharmacokinetics):
            oral = basis.dosing.route == "extravascular"
            yield from self.check_model(oral=oral, intravenous=not oral, categories=self.categories(protocol))
        for index, effect in enumerate(self.effects):
            if (field := protocol.baseline.get(effect.covariate)) is None:
                unknown = not_among(effect.covariate, "a baseline field", protocol.baseline)
                yield Problem(("effects", index, "covariate"), unknown)
            elif field.type != "number" and effect.reference not in (None, *(levels := field.levels or ("no", "yes"))):
                unknown = not_among(str(effect.reference), f"a level of {effect.covariate}", map(str, levels))
                yield Problem(("effects", index, "reference"), unknown)


class ExposureSettings(DerivedSettings):
    measure: Measure = "auc_last"
    predicted_by: Name | None = Field(default=None, description="An analysis of kind population_pk.")

    def population_model(self, protocol: Protocol) -> PopulationPkSettings | None:
        return _models(protocol).get(self.predicted_by or "")

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        if (name := self.predicted_by) is None:
            return
        if self.measure not in ("auc_interval", "cmax", "ctrough"):
            yield Problem(("measure",), "should be auc_interval, cmax or ctrough, which are what a model predicts")
        if (model := self.population_model(protocol)) is None:
            yield Problem(("predicted_by",), not_among(name, "an analysis of kind population_pk", _models(protocol)))
            return
        for key in ("pharmacokinetics", "randomisation"):
            if getattr(self, key) != getattr(model, key):
                yield Problem((key,), f"should be the same as in {name}, which predicts the exposure")
        if (basis := _bases(protocol).get(model.pharmacokinetics)) and model.span(basis) is None:
            advice = f"needs `exposure_over` in {name}, or `dosing.every` in {model.pharmacokinetics}; add one"
            yield Problem(("predicted_by",), advice)

    def _check_basis(self, basis: PharmacokineticsSettings) -> Iterator[Problem]:
        if self.predicted_by:
            return
        if self.measure == "time_above" and basis.threshold is None:
            yield Problem(("measure",), f"needs a `threshold` in {self.pharmacokinetics}; add one")
        if self.measure == "auc_interval" and basis.dosing.every is None:
            yield Problem(("measure",), f"needs `dosing.every` in {self.pharmacokinetics}; add it")
        if self.measure == "auc_infinity" and basis.cycle > 1:
            yield Problem(("measure",), "is given only for the first cycle; use auc_interval")


class ExposureResponseSettings(ExposureSettings):
    kind: Literal["exposure_response"]
    endpoint: Name
    model: Literal["logistic", "emax"] = "logistic"
    scale: Literal["log", "linear"] = Field(default="log", description="Of exposure, in a logistic model.")

    @property
    def on_log_scale(self) -> bool:
        return self.model == "logistic" and self.scale == "log"

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        types = ("binary", "number") if self.model == "emax" else ("binary",)
        yield from _check_endpoint("endpoint", self.endpoint, protocol, types)
        if self.model == "emax" and "scale" in self.model_fields_set:
            yield Problem(("scale",), "applies only to `model: logistic`; remove it")


class ExposureUtilitySettings(ExposureSettings):
    kind: Literal["exposure_utility"]
    toxicity: Name
    efficacy: Name
    reference: Positive = Field(description="The exposure at which toxicity has its plain weight.")
    toxicity_weight: Amount = 0.5
    toxicity_prior: Prior = [1, 1]
    efficacy_prior: Prior = [0.5, 0.5]

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        yield from _check_endpoint("toxicity", self.toxicity, protocol)
        yield from _check_endpoint("efficacy", self.efficacy, protocol)


class NonmemSettings(DosedSettings):
    kind: Literal["nonmem"]
    covariates: Annotated[list[Name], AfterValidator(distinct)] = []

    @property
    def covariate_columns(self) -> list[str]:
        return [re.sub(r"\W", "_", name).upper()[:20] for name in self.covariates]

    def check(self, protocol: Protocol) -> Iterator[Problem]:
        yield from super().check(protocol)
        taken = {*NONMEM_COLUMNS, *_NONMEM_RESERVED}
        for index, (name, column) in enumerate(zip(self.covariates, self.covariate_columns, strict=True)):
            if name not in protocol.baseline:
                yield Problem(("covariates", index), not_among(name, "a baseline field", protocol.baseline))
            elif column in taken or column[0].isdigit():
                yield Problem(("covariates", index), f"cannot be the NONMEM column {column}; rename the field")
            taken.add(column)


class BiomarkerSettings(AssaySettings):
    kind: Literal["biomarker"]
    at: Annotated[list[Span], Field(min_length=1, max_length=50), AfterValidator(distinct)]
    tolerance: Span = Field(default=timedelta(days=2), description="How far from its time a sample may be.")
    change: Literal["absolute", "percent"] = "absolute"
    below_limit: Literal["half_limit", "zero", "omit"] = "half_limit"


def needs_a_fit(settings: AnalysisSettings | None) -> bool:
    """Whether it is a population model, or reads one's predictions."""
    is_predicted = isinstance(settings, ExposureSettings) and settings.predicted_by is not None
    return is_predicted or isinstance(settings, PopulationPkSettings)


def _models(protocol: Protocol) -> dict[str, PopulationPkSettings]:
    return {name: it for name, it in protocol.analyses.items() if isinstance(it, PopulationPkSettings)}


def _bases(protocol: Protocol) -> dict[str, PharmacokineticsSettings]:
    return {name: it for name, it in protocol.analyses.items() if isinstance(it, PharmacokineticsSettings)}


def _check_endpoint(key: str, name: str, protocol: Protocol, types: tuple[str, ...] = ("binary",)) -> Iterator[Problem]:
    suitable = [it for it, endpoint in protocol.endpoints.items() if endpoint.type in types]
    if name not in suitable:
        yield Problem((key,), not_among(name, f"an endpoint of type {' or '.join(types)}", suitable))


KINDS: dict[str, type[AnalysisSettings]] = {
    "pharmacokinetics": PharmacokineticsSettings,
    "exposure_response": ExposureResponseSettings,
    "exposure_utility": ExposureUtilitySettings,
    "biomarker": BiomarkerSettings,
    "nonmem": NonmemSettings,
    "population_pk": PopulationPkSettings,
}

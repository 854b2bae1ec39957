"""Turns a model's settings into what the estimator takes."""

from collections.abc import Collection
from dataclasses import replace

from trialwatch.protocol.analyses.population_model import PopulationModel
from trialwatch.stats.population.data import Population
from trialwatch.stats.population.specification import Effect, Specification
from trialwatch.stats.population.structural import StructuralModel


def specification_of(
    settings: PopulationModel, data: Population, categories: Collection[str] = (), dose_scale: float = 1
) -> Specification:
    """`categories` are the covariates that act as factors unless the settings say otherwise."""
    structure = StructuralModel(1 if settings.model == "one_compartment" else 2, settings.elimination)
    found = Specification(
        model=structure.for_routes(data),
        random=settings.varying,
        error=settings.error,
        correlated=settings.correlated,
        effects=tuple(
            Effect(it.parameter, it.covariate, it.kind_among(categories), it.reference, it.exponent)
            for it in settings.effects
        ),
        below_limit=settings.below_limit,
        dose_scale=dose_scale,
    )
    fixed, start = (
        {name: it * found.scale_of(name) for name, it in own.items()} for own in (settings.fixed, settings.start)
    )
    return replace(found, fixed=fixed, start=start)

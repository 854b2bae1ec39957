"""The keys of the bounds, where the sizing command still looks for them."""

from trialwatch.rules.boundaries import BoundarySettings, FutilitySettings

__all__ = ["BoundarySettings", "FutilitySettings"]

"""What a data set leaves to its control stream, and so must be said beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

Route = Literal["extravascular", "intravenous"]
Scale = Literal["linear", "log", "log10"]


@dataclass(frozen=True, slots=True)
class Reading:
    route: Route | None = None
    scale: Scale | None = None  # of DV
    limit: float | None = None  # of quantification, for rows that give none
    needs_limits: bool = True  # not if samples below the limit will be left out
    is_linear: bool = True  # the model's elimination, which doses at steady state need
    columns: Mapping[str, str] = field(default_factory=dict)  # NONMEM's name, and the file's
    drop: Sequence[str] = ()
    ignore: Mapping[str, Sequence[str]] = field(default_factory=dict)  # a column, and values that exclude a row
    covariates: Sequence[str] = ()
    categories: Sequence[str] = ()  # those of the covariates that need not be numbers
    first_covariates: bool = False
    encoding: str | None = None
    dates: str | None = None
    decimal: str | None = None

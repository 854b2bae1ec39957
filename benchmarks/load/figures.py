from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class Figure:
    title: str
    value: float
    detail: str = ""
    least: float = -inf
    most: float = inf

    def __str__(self):
        target = f"at most {self.most:g}" if self.most < inf else f"at least {self.least:g}"
        verdict = "met" if self.least <= self.value <= self.most else "MISSED"
        return (
            f"{self.title}: {self.value:.3g}{f' ({self.detail})' if self.detail else ''}. Target {target}: {verdict}."
        )

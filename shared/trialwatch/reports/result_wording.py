"""Laboratory results and doses in plain words."""

from trialwatch.reports.trail_values import Data


def result_in_words(data: Data) -> str:
    details = ", ".join(data[key] for key in ("specimen", "position", "time_point") if key in data)
    test = f"{'baseline ' * data.get('is_baseline', False)}{data['analyte']}{f' ({details})' if details else ''}"
    result = data["text"] if "value" not in data else data.get("comparator", "") + _quantity(data, "value")
    limits = normal_range(data.get("lower_limit"), data.get("upper_limit"))
    return f"{test} of {data['participant']} as {result}{f' (normal: {limits})' if limits else ''}"


def dosing_in_words(data: Data) -> str:
    amount = f" of {_quantity(data, 'amount')}" if "amount" in data else ""
    return f"that {data['participant']} was given {'a course of doses' if 'ended_at' in data else 'a dose'}{amount}"


def normal_range(lower: float | None, upper: float | None) -> str | None:
    if lower is None:
        return None if upper is None else f"up to {upper:.15g}"
    return f"from {lower:.15g}" if upper is None else f"{lower:.15g} to {upper:.15g}"


def _quantity(data: Data, key: str) -> str:
    return f"{data[key]:.15g} {data.get('unit', '')}".strip()

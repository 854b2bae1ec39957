"""What the parameters are called."""

from datetime import timedelta

from trialwatch.protocol.analyses.pharmacokinetics import PharmacokineticsSettings


def labels(settings: PharmacokineticsSettings, unit: str | None) -> dict[str, str]:
    """The parameters that these settings can give, each named with its unit."""
    dosing, first = settings.dosing, settings.cycle == 1
    level, area = (f" ({unit})", f" (h·{unit})") if unit else ("", "")
    apparent, per = "/F" if dosing.route == "extravascular" else "", "".join(dosing.unit.partition("/")[1:])
    named = {
        "auc_last": f"AUC to last{area}",
        "auc_interval": dosing.every and f"AUC over the interval{area}",
        "auc_infinity": first and f"AUC to infinity{area}",
        "cmax": f"Cmax{level}",
        "tmax": "Tmax (h)",
        "ctrough": f"Ctrough{level}",
        "half_life": "Half-life (h)",
        "time_above": settings.threshold and f"Time above {settings.threshold:g} {unit} (h)",
        "clearance": first and dosing.amounts and f"CL{apparent} (L/h{per})",
        "volume": first and dosing.amounts and f"Vz{apparent} (L{per})",
    }
    return {key: label for key, label in named.items() if isinstance(label, str)}


def predicted_labels(span: timedelta, unit: str | None) -> dict[str, str]:
    level, area, hours = f" ({unit})" if unit else "", f" (h·{unit})" if unit else "", span / timedelta(hours=1)
    return {"auc_interval": f"AUC to {hours:g} h{area}", "cmax": f"Cmax{level}", "ctrough": f"Ctrough{level}"}

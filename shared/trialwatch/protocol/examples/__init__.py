"""Example protocols: our readings of public plans, not the trials' own files, and one that is made up."""

from importlib.resources import files


def example_names() -> list[str]:
    found = (file.name for file in files(__name__).iterdir())
    return sorted(name.removesuffix(".yaml") for name in found if name.endswith(".yaml"))


def example_text(name: str) -> str:
    return (files(__name__) / f"{name}.yaml").read_text(encoding="utf-8")


def example_cases(name: str) -> str | None:
    """The text of the cases that `trialwatch check` runs on an example."""
    return _companion("cases", name)


def example_scenarios(name: str) -> str | None:
    """The text of the scenarios under which an example is simulated."""
    return _companion("scenarios", name)


def _companion(folder: str, name: str) -> str | None:
    file = files(__name__) / folder / f"{name}.yaml"
    return file.read_text(encoding="utf-8") if file.is_file() else None

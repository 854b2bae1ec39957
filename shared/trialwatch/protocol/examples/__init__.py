"""Example protocols: our readings of public plans, not the trials' own files."""

from importlib.resources import files


def example_names() -> list[str]:
    found = (file.name for file in files(__name__).iterdir())
    return sorted(name.removesuffix(".yaml") for name in found if name.endswith(".yaml"))


def example_text(name: str) -> str:
    return (files(__name__) / f"{name}.yaml").read_text(encoding="utf-8")

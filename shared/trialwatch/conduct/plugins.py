"""Ties a trial to the versions of the kinds of rule that it began with, and fails closed without them."""

import sys
from collections.abc import Mapping
from dataclasses import asdict
from inspect import getmembers, isfunction
from pathlib import Path
from traceback import walk_tb
from typing import Any

from pydantic import ValidationError

from trialwatch.protocol.model import Protocol, RuleSettings
from trialwatch.protocol.problems import problems_in
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.rules.kind import RuleKind
from trialwatch.rules.registry import KINDS, Build, KindUnavailable


class UnavailableSettings(RuleSettings):
    """Stands in for a rule that cannot be run, so that people can still sign in, post events and read the log."""

    audience = UNBLINDED

    why: str


def builds_used_by(protocol: Protocol) -> dict[str, Build]:
    """Raises `KindUnavailable` unless every rule can be run."""
    for settings in protocol.rules.values():
        if isinstance(settings, UnavailableSettings):
            raise KindUnavailable(settings.why)
    return {settings.kind: KINDS.build_of(settings.kind) for settings in protocol.rules.values()}


def place_in_plugin(kind: RuleKind, error: Exception) -> str | None:
    """The last line of the plug-in's own code that the error passed through. The file is named from its package."""
    parts = [kind.settings, kind.design, *(method for _, method in getmembers(kind.design, isfunction))]
    packages = {part.__module__.partition(".")[0] for part in parts} - {"trialwatch", *sys.stdlib_module_names}
    for frame, line in reversed(list(walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__", "").partition(".")[0] in packages:
            folder = (frame.f_globals.get("__package__") or "").replace(".", "/")
            return f"line {line} of {Path(folder, Path(frame.f_code.co_filename).name).as_posix()}"
    return None


def as_logged(builds: Mapping[str, Build]) -> dict[str, Any]:
    return {kind: {key: it for key, it in asdict(build).items() if it is not None} for kind, build in builds.items()}


def builds_in(entry: Mapping[str, Any]) -> dict[str, Build]:
    return {kind: Build(**build) for kind, build in entry.get("kinds", {}).items()}


def logged_settings(builds: Mapping[str, Build], content: dict[str, Any]) -> RuleSettings:
    """A logged rule's settings, if the version of its kind that was logged with them is installed."""
    kind = content["kind"]
    needed = builds.get(kind, Build())
    installed = None
    try:
        if (installed := KINDS.build_of(kind)).version == needed.version:
            return KINDS[kind].settings.model_validate(content)
        fault = f"Version {installed.version} is installed{f', by {installed.package}' if installed.package else ''}."
    except KindUnavailable as error:
        fault = str(error)
    except ValidationError as error:
        fault = f"The code that is installed refuses the rule's settings ({problems_in(error)[0]})."
    why = f"This trial needs version {needed.version} of the kind of rule {kind}. {fault} {_remedy(needed, installed)}"
    common = {key: value for key, value in content.items() if key in RuleSettings.model_fields}
    return UnavailableSettings.model_validate(common | {"why": why})


def _remedy(needed: Build, installed: Build | None) -> str:
    if needed.package and installed and installed.package == needed.package:
        return (
            "The package's code was changed without a new release number. Put back the code that had version "
            f"{needed.version} of the kind wherever trialwatch runs, and start again. To change the method, offer the "
            "new one under another name, and amend the protocol."
        )
    package = needed.package or "the release of trialwatch that conducted it"
    return f"Install {package} wherever trialwatch runs, and start again."

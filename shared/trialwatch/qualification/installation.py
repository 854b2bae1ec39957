"""Says exactly what is installed, and on what it runs."""

import platform
import sqlite3
import sys
from base64 import urlsafe_b64decode
from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import sha256
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import trialwatch
from trialwatch.qualification.cases import Values
from trialwatch.rules import ReferenceCase


@dataclass(frozen=True, slots=True)
class Installation:
    version: str
    files_hash: str  # of the lines that `sha256sum` would print for `files`
    compared_with_package: bool
    location: str
    host: str
    platform: str
    python: str
    sqlite: str
    libraries: dict[str, str]
    files: dict[str, str]


def describe_installation() -> Installation:
    files = _installed_files()
    return Installation(
        version=metadata.version("trialwatch"),
        files_hash=sha256("".join(f"{digest}  {name}\n" for name, digest in files.items()).encode()).hexdigest(),
        compared_with_package=bool(_packaged_files()),
        location=", ".join(map(str, _folders())),
        host=platform.node(),
        platform=platform.platform(),
        python=f"{platform.python_implementation()} {platform.python_version()} ({sys.executable})",
        sqlite=sqlite3.sqlite_version,
        libraries=_libraries(),
        files=files,
    )


def package_cases() -> Iterator[ReferenceCase]:
    def run() -> Values:
        installed, packaged = _installed_files(), _packaged_files()
        return {
            "changed": [name for name, digest in installed.items() if packaged.get(name, digest) != digest],
            "missing": sorted(packaged.keys() - installed.keys()),
            "added": sorted(installed.keys() - packaged.keys()),
        }

    source = "The hash of each file, as recorded in the package from which it was installed."
    yield ReferenceCase("The files are those of the package", source, {"changed": [], "missing": [], "added": []}, run)


def _folders() -> list[Path]:
    """One for a package, and several for a checkout. The earlier ones hide the later."""
    return list(dict.fromkeys(Path(folder).resolve() for folder in trialwatch.__path__))


def _installed_files() -> dict[str, str]:
    paths = {
        path.relative_to(folder.parent).as_posix(): path
        for folder in reversed(_folders())
        for path in folder.rglob("*")
        if path.is_file() and path.parent.name != "__pycache__"
    }
    return {name: sha256(paths[name].read_bytes()).hexdigest() for name in sorted(paths)}


def _packaged_files() -> dict[str, str]:
    """Empty where the code runs from a checkout. `metadata.files` would pass over a file that has gone."""
    rows = (
        line.rsplit(",", 2) for line in (metadata.distribution("trialwatch").read_text("RECORD") or "").splitlines()
    )
    return {
        name: urlsafe_b64decode(digest.removeprefix("sha256=") + "=").hex()
        for name, digest, _ in rows
        if name.startswith("trialwatch/") and digest
    }


def _libraries() -> dict[str, str]:
    """Everything that trialwatch requires, however indirectly."""
    versions, seen, waiting = {}, set(), [("trialwatch", "")]
    while waiting:
        if (wanted := waiting.pop()) in seen:
            continue
        seen.add(wanted)
        name, extra = wanted
        try:
            library = metadata.distribution(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
            continue
        versions[name] = library.version
        for needed in map(Requirement, library.requires or ()):
            if needed.marker is None or needed.marker.evaluate({"extra": extra}):
                waiting += ((canonicalize_name(needed.name), it) for it in ("", *needed.extras))
    return {name: versions[name] for name in sorted(versions) if name != "trialwatch"}

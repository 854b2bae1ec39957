"""Offers toy kinds of rule as an installed package would: through a `.dist-info` folder on `sys.path`."""

import sys
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

from trialwatch.rules.registry import GROUP, KINDS

OFFERED = SimpleNamespace()


def write_distribution(folder, entry_points, *, name="toy-rules", version="1.0"):
    """`entry_points` maps each kind's name to `module:KIND`. Another process finds them if `folder` is on its path."""
    info = Path(folder, f"{name.replace('-', '_')}-{version}.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    lines = [f"[{GROUP}]", *(f"{kind} = {target}" for kind, target in entry_points.items())]
    (info / "entry_points.txt").write_text("\n".join(lines) + "\n")


@contextmanager
def on_path(folder):
    """This process finds the kinds in `folder`, as it would after a restart, until the block ends."""
    sys.path.insert(0, str(folder))
    _forget_kinds()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        _forget_kinds()


@contextmanager
def installed(*kinds, name="toy-rules", version="1.0"):
    """Install these `RuleKind`s, in this process only, until the block ends."""
    vars(OFFERED).update({kind.name: kind for kind in kinds})
    with TemporaryDirectory() as folder:
        targets = {kind.name: f"{__name__}:OFFERED.{kind.name}" for kind in kinds}
        write_distribution(folder, targets, name=name, version=version)
        with on_path(folder):
            yield


def _forget_kinds():
    vars(KINDS).clear()
    KINDS.__init__()

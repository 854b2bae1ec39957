"""The fast form of each kind of rule. A new kind is one module here, and one line below."""

from typing import Any

from trialwatch.simulation.comparative.rules.base import FastRule

KINDS: dict[str, type[FastRule[Any]]] = {}

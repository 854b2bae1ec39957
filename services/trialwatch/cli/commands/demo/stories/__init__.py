"""What happens in each example's simulated trial, from its first participant to its end."""

from collections.abc import Callable

from trialwatch.cli.commands.demo.stories.double_blind import double_blind
from trialwatch.cli.commands.demo.stories.escape import escape
from trialwatch.cli.commands.demo.stories.focas import focas
from trialwatch.cli.commands.demo.stories.nsclc import nsclc
from trialwatch.cli.commands.demo.stories.rapid_save import rapid_save
from trialwatch.cli.commands.demo.stories.select2 import select2
from trialwatch.cli.commands.demo.trial import DemoTrial

STORIES: dict[str, Callable[[DemoTrial], None]] = {
    "rapid-save": rapid_save,
    "nsclc": nsclc,
    "escape": escape,
    "select2": select2,
    "focas": focas,
    "double-blind": double_blind,
}
SHORT_TOUR = ("rapid-save", "focas", "double-blind")

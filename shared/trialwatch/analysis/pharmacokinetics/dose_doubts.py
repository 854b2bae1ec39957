"""What may have to be done about a record of doses, in the words in which a reader is told."""

from enum import StrEnum


class Doubt(StrEnum):
    MISSED = "A dose with an amount of 0 is taken as missed."
    MERGED = "A dose that is recorded twice, as by its date and by its time, counts once."
    NOT_GIVEN = "No dose is taken to have been given in a gap between recorded doses, as all are recorded."
    OTHER_LEVEL = "A dose whose amount is that of another level is summarised under that level."
    OWN_DURATION = "An infusion lasts until its recorded end, rather than for `dosing.over`."
    IN_PARTS = (
        "A dose that was given in parts, as when an infusion is restarted, counts as one, from its first start. An "
        "infused part with no `ended_at` is taken to last for `dosing.over`, or until the next part."
    )
    PARTS_EXCEED = (
        "An infusion that was restarted counts as one dose, but its parts add up to more than was planned. Check that "
        "each row has only the amount that it gave."
    )
    TOO_SOON = (
        "A dose comes long before it is due, and is not known to be the rest of the last, so it begins a new cycle. "
        "Check its time and amount, and `dosing.every`."
    )
    ENDS_LATE = "An infusion's recorded end is over a day late, so `dosing.over` is used instead; check it."
    COURSE = "The doses of a course are assumed at `dosing.every`, from its start to its end."
    ADDED_UP = "Amounts that are recorded at one time are added up, as parts of one dose."
    REPEATED = "Equal amounts that are recorded at one time count as one dose. If they are parts, record their sum."
    PART_OF_A_DATE = "A dose with only part of a date is left out."
    NO_ROW = "A `treatment` event with no time of its own, on a day with no `dosing` event, is not taken as a dose."
    TREATMENT_ONLY = "A timed `treatment` event that the `dosing` events lack is taken as a dose."
    OTHER_UNIT = (
        "An amount cannot be converted to `dosing.unit`. That of `dosing.amounts` stands in if the participant's "
        "amounts never change, and otherwise it is not known. To convert between mg and mg/kg, give `unit: mg` and "
        "`per: weight` in `dosing`, and a baseline weight for each participant."
    )
    NOT_AS_PLANNED = "The first amount recorded is not that of the dose or arm, and is used as recorded; check it."
    NO_INTERVAL = "Only the first dose of a course is counted; give `dosing.every` for the others."
    BETWEEN_CHANGES = "Only changes of dose are recorded, so doses are assumed between them, at `dosing.every`."
    GAP = (
        "No dose is taken to have been given in a gap between recorded doses. Record each, with an amount of 0 if it "
        "was missed, or set `dosing.all_recorded`."
    )
    STOPPED = (
        "A `treatment` event with no dose ends treatment, so no dose is assumed after it. For one missed dose, send a "
        "`dosing` event with an amount of 0."
    )
    UNEXPLAINED = (
        "Concentrations rise again long after the last dose before them, so doses seem to be missing and these results "
        "may be far out. Map a table with a row for each dose under `dosing` in `sources`."
    )

    @property
    def is_routine(self) -> bool:
        return self in (Doubt.MISSED, Doubt.MERGED, Doubt.NOT_GIVEN, Doubt.OTHER_LEVEL, Doubt.OWN_DURATION)

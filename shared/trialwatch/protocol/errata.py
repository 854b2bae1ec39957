"""The faults of earlier releases that could change a result, each under the name of its correction.

A log is always folded as the release that wrote it would have, so that its decisions still follow from it. The
correction takes effect at the log's `upgrade` entry. `Protocol.lacks` is how the fold asks which side of that it is on.
"""

from typing import Literal

Erratum = Literal[
    "calendar_days",
    "repeated_values",
    "concurrent_controls",
    "follow_up_to_cut_off",
    "cox_hazard_ratio",
    "t_for_means",
    "every_case",
    "certain_harm",
    "whole_cohorts",
    "reporting_deadlines",
    "words_for_cause",
    "serious_cases",
    "eliminated_cohort",
    "weighted_stages",
    "amended_waits",
    "pooled_requests",
    "every_treatment",
    "data_warnings",
    "first_crossing",
    "ended_by_death",
    "late_reports",
    "whole_files",
    "enrolled_in_time",
]

# In the order in which they take effect. Logs hold these names, so none may ever be renamed or removed.
ERRATA: dict[Erratum, str] = {
    "calendar_days": "a window in days counts calendar days",
    "repeated_values": "of several values, one that would fire a safety rule or trigger counts",
    "concurrent_controls": "an arm that was added is compared only with controls enrolled since",
    "follow_up_to_cut_off": "a time to event counts everyone's follow-up up to the look's cut-off",
    "cox_hazard_ratio": "the hazard ratio is Cox's",
    "t_for_means": "a difference in means is tested by t",
    "every_case": "a count alerts on every further case",
    "certain_harm": "a safety rule holds as soon as its coming look is certain to fire",
    "whole_cohorts": "an enrolment at another dose does not cut a cohort short",
    "reporting_deadlines": "a reporting deadline follows the seriousness criteria and the first receipt",
    "words_for_cause": "a relation to the treatment is read in any of its usual spellings",
    "serious_cases": "a deadline counts calendar days from the news that sets it, and more words tell of a death",
    "eliminated_cohort": "a cohort ends when a correction eliminates its dose",
    "weighted_stages": "after a change of size, the stages keep the weights first planned",
    "amended_waits": "an amendment does not end a look's wait for follow-up",
    "pooled_requests": "sites are asked for follow-up by the data of all arms together",
    "every_treatment": "per protocol leaves out whoever had another treatment at any time",
    "data_warnings": "a decision warns of deaths that it lacks, and of values used from far outside their window",
    "first_crossing": "a result is not adjusted for stopping if the trial went on past a boundary",
    "ended_by_death": "no follow-up is expected after a death",
    "late_reports": "late reports that would change a look's verdict raise an alert",
    "whole_files": "a test of efficacy is decided only once a file's corrections are all in",
    "enrolled_in_time": "an enrolment dated before its allocation was withdrawn, or its arm closed, is no deviation",
}

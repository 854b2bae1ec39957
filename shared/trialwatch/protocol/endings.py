"""What a verdict ends, if the committee follows it."""

from typing import Literal

Ending = Literal["question", "arm", "enrolment", "trial"]

IN_WORDS: dict[Ending, str] = {
    "question": "ends only this rule",
    "arm": "closes the arm",
    "enrolment": "ends this rule and closes enrolment, while follow-up and the other rules go on",
    "trial": "ends the whole trial",
}

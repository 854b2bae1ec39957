"""A simulated trial with pushed feeds, and the messages that its senders make."""

from support.trials import two_arms

APP = {
    "format": "json",
    "participant": "patient.id",
    "arm": "patient.arm",
    "enrolled_at": "patient.randomised",
    "baseline": {"age": "patient.age"},
    "endpoints": {"bleed": {"column": "results.0.bled", "date": "results.0.on"}},
    "adverse_events": {"id": ["ae.number"], "term": "ae.term", "occurred_at": "ae.on", "serious": "ae.serious"},
}
BUS = {"format": "json", "participant": "ce-subject", "enrolled_at": "ce-time"}
RAVE = {"format": "odm", "arm": "ARM", "enrolled_at": "RANDDT"}
PROTOCOL = two_arms() | {"sources": {"app": APP, "bus": BUS, "rave": RAVE, "sheet": {"format": "table"}}}

ODM = b"""<ODM xmlns="http://www.cdisc.org/ns/odm/v1.3" FileType="Snapshot" ODMVersion="1.3"><ClinicalData StudyOID="S">
<SubjectData SubjectKey="007"><StudyEventData StudyEventOID="V1"><FormData FormOID="F"><ItemGroupData ItemGroupOID="G">
<ItemData ItemOID="ARM" Value="drug"/><ItemData ItemOID="RANDDT" Value="2025-03-01"/>
</ItemGroupData></FormData></StudyEventData></SubjectData></ClinicalData></ODM>"""


def patient(arm="drug", name="007", **more):
    return {"patient": {"id": name, "arm": arm, "randomised": "2025-03-01T09:00:00Z"} | more}


def cloudevent(name, data, **attributes):
    required = {"specversion": "1.0", "id": name, "source": "/edc", "type": "org.example.enrolment"}
    return required | {"subject": "007", "time": "2025-03-01T09:00:00Z", "data": data} | attributes


def events_in(trial):
    return [entry["data"] for entry in trial.logged("event")]


def arms_in(trial):
    return [event["arm"] for event in events_in(trial) if event["type"] == "enrolment"]

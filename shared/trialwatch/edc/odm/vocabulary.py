"""The namespaces and elements of ODM that are read."""

ODM = "http://www.cdisc.org/ns/odm/v1.3"
REDCAP = "https://projectredcap.org"
RAVE = "http://www.mdsol.com/ns/odm/metadata"
OPENCLINICA = "http://www.openclinica.org/ns/odm_ext_v130/v3.1"
_PREFIXES = {ODM: "", "": "", REDCAP: "redcap:", OPENCLINICA: "OpenClinica:"}

TRANSACTIONS = ("Insert", "Update", "Upsert", "Remove", "Context")
UPLOADS = ("ItemDataBase64Binary", "ItemDataHexBinary")
LEVELS = ("SubjectData", "StudyEventData", "FormData", "ItemGroupData", "ItemData")
# The elements that are read, and what each may stand in. Any other is passed over with all that it holds.
PARENTS = {
    "Study": ("ODM",),
    "GlobalVariables": ("Study",),
    "MetaDataVersion": ("Study",),
    "redcap:RepeatingInstrumentsAndEvents": ("GlobalVariables",),
    "redcap:RepeatingInstruments": ("redcap:RepeatingInstrumentsAndEvents",),
    "redcap:RepeatingInstrument": ("redcap:RepeatingInstruments",),
    "redcap:RepeatingEvent": ("redcap:RepeatingInstrumentsAndEvents",),
    "AdminData": ("ODM",),
    "User": ("AdminData",),
    "LoginName": ("User",),
    "FullName": ("User",),
    "ClinicalData": ("ODM",),
    "SubjectData": ("ClinicalData",),
    "SiteRef": ("SubjectData",),
    "StudyEventData": ("SubjectData",),
    "FormData": ("StudyEventData", "SubjectData"),
    "ItemGroupData": ("FormData",),
    "ItemData": ("ItemGroupData",),
    "MeasurementUnitRef": ("ItemData",),
    "AuditRecords": ("ClinicalData",),
    "AuditRecord": (*LEVELS, "AuditRecords"),
    "UserRef": ("AuditRecord",),
    "DateTimeStamp": ("AuditRecord",),
    "ReasonForChange": ("AuditRecord",),
    "OpenClinica:AuditLogs": ("ItemData",),
    "OpenClinica:AuditLog": ("OpenClinica:AuditLogs",),
}


def kind_and_tag(name: str) -> tuple[str, str]:
    namespace, _, tag = name.rpartition(" ")
    if namespace not in _PREFIXES:
        return "", tag
    kind = _PREFIXES[namespace] + tag
    return "ItemData" if kind.startswith("ItemData") else kind, tag

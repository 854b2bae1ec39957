"""Writes small simulated ODM files."""

from xml.sax.saxutils import quoteattr

REDCAP = 'xmlns:redcap="https://projectredcap.org"'
RAVE = 'xmlns:mdsol="http://www.mdsol.com/ns/odm/metadata"'
OPENCLINICA = 'xmlns:OpenClinica="http://www.openclinica.org/ns/odm_ext_v130/v3.1"'


def element(tag, *children, **attributes):
    """`does` is the TransactionType, and `mdsol_SubjectName` is written mdsol:SubjectName."""
    named = {"TransactionType" if key == "does" else key.replace("_", ":"): it for key, it in attributes.items()}
    written = "".join(f" {key}={quoteattr(str(it))}" for key, it in named.items() if it is not None)
    return f"<{tag}{written}>{''.join(children)}</{tag}>\n"


def odm(*subjects, kind="Snapshot", dialect="", head="", study="S"):
    root = f'<ODM xmlns="http://www.cdisc.org/ns/odm/v1.3" {dialect} FileType="{kind}">\n'
    return f"{root}{head}{element('ClinicalData', *subjects, StudyOID=study)}</ODM>\n"


def changes(*subjects, **options):
    return odm(*subjects, kind="Transactional", **options)


def subject(key, *children, site=None, **attributes):
    site_ref = element("SiteRef", LocationOID=site) if site else ""
    return element("SubjectData", site_ref, *children, SubjectKey=key, **attributes)


def event(oid, *children, key=None, **attributes):
    return element("StudyEventData", *children, StudyEventOID=oid, StudyEventRepeatKey=key, **attributes)


def form(oid, *children, key=None, **attributes):
    return element("FormData", *children, FormOID=oid, FormRepeatKey=key, **attributes)


def group(oid, *children, key=None, **attributes):
    return element("ItemGroupData", *children, ItemGroupOID=oid, ItemGroupRepeatKey=key, **attributes)


def item(oid, value=None, *children, **attributes):
    return element("ItemData", *children, ItemOID=oid, Value=value, **attributes)


def items(prefix="", **values):
    return "".join(item(prefix + oid, value) for oid, value in values.items())


def audit(user, reason="", time="2025-01-01T00:00:00", **attributes):
    parts = element("UserRef", UserOID=user), element("DateTimeStamp", time), element("ReasonForChange", reason)
    return element("AuditRecord", *parts, **attributes)

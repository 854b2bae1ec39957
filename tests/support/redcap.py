"""A simulated REDCap on loopback, written from the documented behaviour of its API and Data Entry Trigger."""

import csv
import io
import json
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl
from zoneinfo import ZoneInfo

TOKEN = "0123456789ABCDEF0123456789ABCDEF"
PROJECT = 42
EVENT, INSTRUMENT, INSTANCE = PLACE = "redcap_event_name", "redcap_repeat_instrument", "redcap_repeat_instance"
GROUP = "redcap_data_access_group"


def field(name, form, kind="text", choices="", validation=""):
    return {
        "field_name": name,
        "form_name": form,
        "field_type": kind,
        "field_label": name,
        "select_choices_or_calculations": choices,
        "text_validation_type_or_show_slider_number": validation,
        "identifier": "",
    }


def csv_rows(path):
    return list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig"))))


class Redcap:
    """`faults` maps a kind of request to what answers the next ones: a (status, body) pair, or a change of the rows."""

    def __init__(self, fields, *, repeating=(), events=(), now=lambda: datetime.now(UTC), zone="UTC"):
        self.fields, self.repeating, self.events, self.now, self.zone = fields, repeating, events, now, ZoneInfo(zone)
        self.key, self.rows, self.groups, self.log, self.requests = fields[0]["field_name"], {}, {}, [], []
        self.faults, self.hidden, self.confined_to, self.missing_codes = {}, set(), None, ""
        self.rights, self.token = {"log", "dag"}, TOKEN
        redcap = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
                status, body = redcap.answer(form)
                self.send_response(status)
                self.send_header("Location", "/elsewhere/")
                self.send_header("Retry-After", "300")
                self.end_headers()
                self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/api/"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    @classmethod
    def serving(cls, folder, **options):
        """A project with a downloaded dictionary and export."""
        lines = [list(row.values()) for row in csv_rows(folder / "dictionary.csv")]
        rows = csv_rows(folder / "data.csv")
        events, repeating = ({row.get(name) for row in rows} - {None, ""} for name in (EVENT, INSTRUMENT))
        fields = [field(line[0], line[1], line[3], line[5], line[7]) for line in lines]
        redcap = cls(fields, events=events, repeating=repeating, **options)
        for row in rows:
            redcap.rows[row[redcap.key], *(row.get(name, "") for name in PLACE)] = row
            redcap.groups |= {row[redcap.key]: row[GROUP]} if GROUP in row else {}
        return redcap

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def save(self, record, form, *, event="", instance="", status=2, user="nurse", reason=None, group=None, **values):
        """Save a form, and return the trigger that REDCap would send."""
        place = (event, form if form in self.repeating else "", str(instance))
        row = self.rows.setdefault((record, *place), {})
        values = {name: str(value) for name, value in (values | {f"{form}_complete": status}).items()}
        if changes := {name: value for name, value in values.items() if row.get(name, "") != value}:
            details = ", ".join(f"{name} = '{value}'" for name, value in changes.items())
            self._note("Update record", record, user, reason, details)
        row |= values
        self.groups |= {record: group} if group else {}
        trigger = {"project_id": PROJECT, "username": user, "record": record, "instrument": form}
        trigger |= {f"{form}_complete": status, "redcap_url": self.url, "project_url": f"{self.url}?pid={PROJECT}"}
        optional = dict(zip(PLACE, place, strict=True)) | {GROUP: self.groups.get(record)}
        return trigger | {name: value for name, value in optional.items() if value}

    def delete(self, record, *, user="manager", reason=None, logged=True):
        self.rows = {place: row for place, row in self.rows.items() if place[0] != record}
        if logged:
            self._note("Delete record", record, user, reason, f"{self.key} = '{record}'")

    def fetched(self):
        """The records asked for by name since the last call."""
        asked, self.requests = [record for form in self.requests for record in _listed(form, "records")], []
        return asked

    def answer(self, form):
        self.requests.append(form)
        content = form["content"]
        kind = "ids" if content == "record" and not _listed(form, "records") else content
        if form["token"] != self.token or (content in ("log", "dag") and content not in self.rights):
            return 403, {"error": "You do not have permissions to use the API"}
        fault = self.faults[kind].pop(0) if self.faults.get(kind) else None
        if isinstance(fault, tuple):
            return fault
        status, body = getattr(self, f"_{content}")(form)
        return status, fault(body) if fault else body

    def _note(self, action, record, user, reason, details):
        entry = {"timestamp": f"{self.now().astimezone(self.zone):%Y-%m-%d %H:%M}", "username": user, "record": record}
        self.log.append(entry | {"action": f"{action} {record}", "details": details, "reason": reason})

    def _project(self, _):
        about = {"project_id": PROJECT, "project_title": "Simulated project", "missing_data_codes": self.missing_codes}
        return 200, about | {"is_longitudinal": int(bool(self.events))}

    def _metadata(self, _):
        return 200, self.fields

    def _event(self, _):
        return 200, [{"unique_event_name": name} for name in self.events]

    def _dag(self, _):
        return 200, [{"unique_group_name": name} for name in set(self.groups.values())]

    def _log(self, form):
        entries = (it for it in reversed(self.log) if it["timestamp"] >= form.get("beginTime", ""))
        entries = (it for it in entries if form.get("record", it["record"]) == it["record"])
        return 200, [it for it in entries if form["logtype"] == "record" or it["action"].startswith("Delete")]

    def _record(self, form):
        columns = {f"{it['form_name']}_complete": {f"{it['form_name']}_complete": ""} for it in self.fields}
        for it in self.fields:
            name, choices = it["field_name"], it["select_choices_or_calculations"].split("|")
            codes = (choice.split(",")[0].strip().lower().replace("-", "_") for choice in choices)
            columns[name] = (
                {f"{name}___{code}": "0" for code in codes} if it["field_type"] == "checkbox" else {name: ""}
            )
        asked = _listed(form, "fields")
        if unknown := set(asked) - set(columns):
            return 400, {"error": f'The following values in the parameter "fields" are not valid: {unknown}'}
        blank = {column: cell for name in asked if name not in self.hidden for column, cell in columns[name].items()}
        records = set(_listed(form, "records")) or {place[0] for place in self.rows}
        if since := form.get("dateRangeBegin"):
            records &= {it["record"] for it in self.log if f"{it['timestamp']}:00" >= since}
        rows = []
        for (record, *place), saved in sorted(self.rows.items()):
            if record in records and self.confined_to in (None, self.groups.get(record)):
                row = {column: saved.get(column, cell) for column, cell in blank.items()} | {self.key: record}
                row |= {EVENT: place[0]} if self.events else {}
                row |= {INSTRUMENT: place[1], INSTANCE: place[2] and int(place[2])} if self.repeating else {}
                rows.append(
                    row | ({GROUP: self.groups.get(record, "")} if self.groups and not self.confined_to else {})
                )
        return 200, rows


def _listed(form, name):
    return [value for key, value in form.items() if key.startswith(f"{name}[")]

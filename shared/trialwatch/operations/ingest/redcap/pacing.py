"""One allowance of requests for each REDCap host, which bans an address that makes 600 in a minute."""

from datetime import datetime, timedelta

from sqlalchemy.dialects import postgresql, sqlite
from sqlmodel import Session

from trialwatch.operations.core.service import Service
from trialwatch.storage.tables.redcap import RedcapServer

REQUESTS_A_MINUTE = 120  # so at most twice that in any 60 seconds


class NotYet(Exception):
    def __init__(self, until: datetime) -> None:
        self.until = until


def take_turn(service: Service, host: str) -> None:
    now = service.now()
    with service.database.writing() as session:
        server = _locked(service, session, host)
        if now >= server.counted_until:
            server.counted_until, server.requests = now + timedelta(minutes=1), 0
        if server.requests >= REQUESTS_A_MINUTE:
            raise NotYet(server.counted_until)
        server.requests += 1


def leave_alone(service: Service, host: str, until: datetime) -> None:
    with service.database.writing() as session:
        server = _locked(service, session, host)
        server.counted_until, server.requests = max(until, server.counted_until), REQUESTS_A_MINUTE


def _locked(service: Service, session: Session, host: str) -> RedcapServer:
    insert = (sqlite.insert if service.database.is_sqlite else postgresql.insert)(RedcapServer)
    first = insert.values(host=host, counted_until=service.now(), requests=0).on_conflict_do_nothing()
    session.connection().execute(first)
    return session.get_one(RedcapServer, host, with_for_update=True)

"""One module for each part of the console, with its templates in a folder of the same name."""

from trialwatch.console.pages import (
    alerts,
    committee,
    deliveries,
    feeds,
    home,
    inspection,
    members,
    overview,
    protocol,
    queries,
    reports,
    signin,
    site,
    trail,
    unblinding,
)

ROUTERS = [
    home.router,
    signin.router,
    members.router,
    overview.router,
    alerts.router,
    site.router,
    unblinding.router,
    queries.router,
    protocol.router,
    committee.router,
    reports.router,
    trail.router,
    inspection.router,
    deliveries.router,
    feeds.router,
]

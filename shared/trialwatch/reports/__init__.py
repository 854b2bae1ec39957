"""Documents for people to keep: a log's entries in, HTML, PDF or CSV out. Nothing here touches a database."""

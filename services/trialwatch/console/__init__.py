"""Pages for people. They translate forms and HTML; every permission and result comes from `operations`."""

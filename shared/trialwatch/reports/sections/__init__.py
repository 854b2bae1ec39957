"""The sections of reports. Each is a function from a dossier to what is said."""

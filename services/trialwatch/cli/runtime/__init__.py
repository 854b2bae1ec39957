"""Running the service: its processes, how they are wired, and their logs."""

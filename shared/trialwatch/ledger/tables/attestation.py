"""What the service has signed, and when it last checked its own log."""

"""What every operation works with: the service, its caller, its errors and the log."""

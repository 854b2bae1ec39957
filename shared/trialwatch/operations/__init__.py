"""What can be asked of the service. Each operation checks its caller, and blinding is enforced here alone."""

"""What a trial's page shows, as far as the caller may know it."""

"""How a trial stood on each past day."""

"""What other systems have sent."""

"""What became of each message, and sending again those that failed. That an alert exists is a result."""

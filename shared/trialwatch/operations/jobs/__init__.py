"""What the workers do, and how they find work that is waiting."""

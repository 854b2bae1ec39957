"""Orders to erase a payload."""

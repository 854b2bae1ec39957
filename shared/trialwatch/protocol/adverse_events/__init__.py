"""How an adverse event is read: whether it is serious, related and emergent, and whether it meets a condition."""

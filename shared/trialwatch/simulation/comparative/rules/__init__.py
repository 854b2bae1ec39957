"""What the fast paths of rules with arms share."""

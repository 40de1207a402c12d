"""What the guard remembers."""

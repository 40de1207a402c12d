"""A route between two iLink 3 sessions."""

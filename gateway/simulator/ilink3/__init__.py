"""The simulator's iLink 3 sessions."""

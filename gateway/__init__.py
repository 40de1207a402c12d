"""Crossgate: a FIX proxy for CME Rule 539.C. The interface is the command; no Python name is public."""

"""A route between two FIX sessions."""

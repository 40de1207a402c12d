"""The simulator's FIX sessions."""

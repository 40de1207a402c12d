"""Recorded FIX logs: reading them, judging them and reporting on them."""

"""Judging a cross, and deciding what becomes of it."""

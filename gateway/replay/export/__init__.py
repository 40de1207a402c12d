"""Writes a journal's traffic in the layouts that other programs read."""

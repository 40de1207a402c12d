"""Recorded messages, sent to a running gateway."""

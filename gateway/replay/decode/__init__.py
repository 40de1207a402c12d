"""Recorded messages with their field names, for people and for JSON. Every secret is masked."""

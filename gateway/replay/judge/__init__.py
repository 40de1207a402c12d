"""Recorded messages, put through the gateway's own routes and guard."""

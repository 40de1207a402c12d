"""Keeps resends and resets from doubling an order or losing a report."""

"""Scripted traders, for the demo and tests."""

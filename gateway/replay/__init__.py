"""Recorded traffic: read it, put it through the gateway's own routes and guard, and report the decisions."""

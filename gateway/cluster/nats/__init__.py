"""The connection to NATS, and what nodes say over it."""

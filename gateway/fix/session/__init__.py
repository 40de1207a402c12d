"""The FIX session protocol, without I/O."""

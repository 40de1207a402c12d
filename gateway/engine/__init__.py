"""Drives sessions of any protocol from connections, a store and one timer, without I/O."""

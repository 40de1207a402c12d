"""The FIXP session layer of iLink 3, in both roles and without I/O. Start at session.py."""

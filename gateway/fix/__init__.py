"""FIX on the wire: framing, fields, groups and the session state machine. No I/O and no clock."""

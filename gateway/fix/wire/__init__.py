"""FIX tag=value messages: framing, fields and writing."""

"""FIX messages to and from the guard's vocabulary."""

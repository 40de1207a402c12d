"""Rule 539.C: the rulebook, instruments, the calendar and the guard. No I/O and no FIX tags."""

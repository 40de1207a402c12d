"""FIX to iLink 3 and back, for a route whose trader speaks FIX. `table` has the mapping."""

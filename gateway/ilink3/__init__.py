"""iLink 3, CME's binary order entry."""

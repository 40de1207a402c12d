"""What Rule 539.C says: editions, the calendar and instruments."""

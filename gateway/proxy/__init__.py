"""Routes, the journal, recovery, and the asyncio shell around them."""

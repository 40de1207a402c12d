"""iLink 3 messages, read into the guard's terms and written from them."""

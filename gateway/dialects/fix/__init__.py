"""FIX messages, read into the guard's terms and written from them."""

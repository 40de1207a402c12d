"""Order entry, order books and crosses, in no particular protocol."""

"""Order books and crosses, in no particular protocol."""

"""Which instrument a message names, and its product group."""

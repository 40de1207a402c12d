"""The HTTP listener, its API and the console."""

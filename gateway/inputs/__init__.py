"""The files that users write, read into checked objects."""

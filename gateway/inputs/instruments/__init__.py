"""The catalogue, and users' instrument files."""

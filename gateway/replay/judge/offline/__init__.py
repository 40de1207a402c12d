"""The gateway's own routes and guard, between sessions that send nothing anywhere."""

"""One node serves a group of routes, and others stand by with a copy of its journal."""

"""QuickFIX's dictionaries and settings files."""

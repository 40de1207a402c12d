"""Rule files and the consent register."""

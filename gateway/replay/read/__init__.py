"""From files to messages in time order."""

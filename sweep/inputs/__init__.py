"""From users' files and options to problems, for `sweep place` and for studies alike."""

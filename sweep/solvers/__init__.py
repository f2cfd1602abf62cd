"""From a problem to a placement. Nothing here knows of settings, workers or files."""

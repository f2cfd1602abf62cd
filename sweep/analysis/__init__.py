"""A study's rows as polars frames: summaries, comparisons and fits. Nothing is drawn here."""

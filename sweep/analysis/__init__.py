"""From a study folder to summaries, fits, figures and a report."""

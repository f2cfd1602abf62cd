"""From settings to cells. Bad input ends here, before anything is written."""

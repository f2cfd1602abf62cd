"""From settings to cells, to batches, through an executor, into the store."""

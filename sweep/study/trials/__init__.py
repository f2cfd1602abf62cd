"""From a batch of repetitions to its rows. This is all that a worker does."""

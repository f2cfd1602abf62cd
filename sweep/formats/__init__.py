"""Files and other libraries' networks, read into the model. Nothing in a file is executed."""

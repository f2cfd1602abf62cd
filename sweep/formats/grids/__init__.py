"""Grid files and other libraries' networks, read into a Case."""

"""Which trials a folder still lacks, and who runs them."""

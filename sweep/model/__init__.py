"""Validated, immutable data: what a problem is, and what an answer is."""

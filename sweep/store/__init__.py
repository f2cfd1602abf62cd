"""The study folder. docs/folder.md describes the format."""

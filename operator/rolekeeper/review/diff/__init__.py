"""The exact difference between two policies."""

"""The stored format of the rule cache."""

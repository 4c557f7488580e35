"""Models of every kind, and the names that users depend on."""

"""`make bench`. docs/reference/performance.md gives each row's method."""

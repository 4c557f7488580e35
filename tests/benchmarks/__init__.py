"""`make bench`. docs/performance.md gives each row's method."""

"""Serves what administrators do, guarded by our own roles."""

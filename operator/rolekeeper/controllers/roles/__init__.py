"""Compiles roles into the rule cache, and keeps system-administrator."""

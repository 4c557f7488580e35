"""The questions of `can-i`, `who-can` and `test`."""

"""One reconciler per job, and what runs them."""

"""Questions about a whole policy: who may do what, what is doubtful, and what a change does."""

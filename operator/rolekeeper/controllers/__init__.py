"""The operator. Start at handlers.py; each job has a folder, and runtime/ drives them."""

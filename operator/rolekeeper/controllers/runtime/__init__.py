"""What drives the jobs: leader election, the manager, the reconcile loop and the status writer."""

"""What an administrator does, apart from how it is asked for and shown."""

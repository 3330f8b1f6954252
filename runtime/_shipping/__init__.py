"""The user's code and data on their way to a worker."""

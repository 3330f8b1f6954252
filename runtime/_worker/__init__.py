"""What runs in a worker's process: its queue of datasets, and the user's function."""

"""What runs in the master's process: rounds, decoding, and supervising the workers."""

"""What runs in the caller's process: checks of arguments, and the hold on the master."""

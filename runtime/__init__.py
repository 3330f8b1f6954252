"""The master and worker actors, the round, injected stragglers and the reading of files."""

"""What an experiment does to a pool on purpose: straggler models and emulation."""

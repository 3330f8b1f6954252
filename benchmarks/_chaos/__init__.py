"""Real faults at random moments, and memory over a long run with a frozen worker."""

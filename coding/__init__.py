"""Fields, assignments, bounds, schemes, encoding and decoding. No Ray, no files, no clock."""

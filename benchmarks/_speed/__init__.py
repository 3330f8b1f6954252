"""The speed table: each figure beside its baseline, measured in one run."""

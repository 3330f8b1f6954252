"""The demo: `story` runs the jobs, and `view` draws them."""

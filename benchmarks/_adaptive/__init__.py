"""`make bench-adaptive`: the scheme `adaptive` beside the best rival in hindsight."""

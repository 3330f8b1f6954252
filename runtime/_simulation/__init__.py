"""The pool's own master and workers on a virtual clock, with no Ray."""

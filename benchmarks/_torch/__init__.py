"""`make bench-torch`: `TorchPool` beside DistributedDataParallel, and on a language model."""

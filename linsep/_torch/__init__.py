"""Training a PyTorch model on a pool. Only this package imports torch."""

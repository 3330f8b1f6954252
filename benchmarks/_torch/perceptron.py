"""The model, the data and the optimizer that both sides of the comparison train."""

from typing import Any

import torch
from torch import nn

WORKERS = 4


def model_and_optimizer() -> tuple[Any, Any]:
    torch.manual_seed(0)
    layers = nn.Linear(784, 1024), nn.ReLU(), nn.Linear(1024, 256), nn.ReLU(), nn.Linear(256, 10)
    model = nn.Sequential(*layers)
    return model, torch.optim.SGD(model.parameters(), lr=0.01)


def shards(rows: int) -> list[tuple[Any, Any]]:
    """Return a batch of random rows for each worker."""
    generator = torch.Generator().manual_seed(1)
    features = torch.randn(WORKERS, rows, 784, generator=generator)
    labels = torch.randint(10, (WORKERS, rows), generator=generator)
    return list(zip(features, labels, strict=True))


def loss(model: Any, shard: tuple[Any, Any]) -> Any:
    features, labels = shard
    return nn.functional.cross_entropy(model(features), labels)

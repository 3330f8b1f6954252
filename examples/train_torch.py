"""Train a network on handwritten digits while its workers really stall, and once more serially."""

import time

import numpy as np
import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn

import linsep

STEPS, SHARDS, BATCH = 300, 4, 32

pixels, labels = load_digits(return_X_y=True)
images = torch.tensor(pixels / 16, dtype=torch.float32).view(-1, 1, 8, 8)
train_x, test_x, train_y, test_y = train_test_split(images, torch.tensor(labels), random_state=0)
shards = list(zip(train_x.chunk(SHARDS), train_y.chunk(SHARDS), strict=True))


def build():
    torch.manual_seed(0)
    model = nn.Sequential(
        nn.Conv2d(1, 16, 3), nn.BatchNorm2d(16), nn.ReLU(), nn.Flatten(),
        nn.Dropout(0.2), nn.Linear(16 * 6 * 6, 10),
    )  # fmt: skip
    return model, torch.optim.Adam(model.parameters(), lr=3e-3)


def batch_loss(model, shard, rng):
    x, y = shard
    rows = rng.choice(len(x), BATCH, replace=False)
    return nn.functional.cross_entropy(model(x[rows]), y[rows])


def loss(model, shard):
    """Runs on the workers. Every holder of a shard draws the same mini-batch in a step."""
    return batch_loss(model, shard, linsep.rng())


def accuracy(model):
    return (model.eval()(test_x).argmax(1) == test_y).float().mean().item()


model, optimizer = build()
stalls = "stall:every=2s,duration=300ms"
with linsep.TorchPool(model, loss, shards, workers=4, responders=3, delay=stalls) as pool:
    start = time.perf_counter()
    for _ in range(STEPS):
        optimizer.zero_grad()
        pool.backward()
        optimizer.step()
    seconds = time.perf_counter() - start
    stalled = sum(bool(record.faults) for record in pool.records)
print(f"pool:   accuracy {accuracy(model):.3f} in {seconds:.1f} s; {stalled} steps met a stall")

model, optimizer = build()
for step in range(STEPS):
    optimizer.zero_grad()
    for k, shard in enumerate(shards):
        (batch_loss(model, shard, np.random.default_rng([0, step, k])) / SHARDS).backward()
    optimizer.step()
print(f"serial: accuracy {accuracy(model):.3f}")

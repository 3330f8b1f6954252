"""The real data sets that come inside scikit-learn, as tables. Nothing is downloaded."""

from pathlib import Path

import numpy as np

from linsep._files import Table

SHIPPED = ("breast_cancer", "diabetes", "digits", "iris", "wine")
TARGET = "target"


def shipped_table(name: str) -> Table:
    from sklearn import datasets

    data = getattr(datasets, f"load_{name}")()
    cells = np.column_stack([data.data, data.target])
    header = (*map(str, data.feature_names), TARGET)
    return Table(Path(name), header, cells, range(1, len(cells) + 1), range(1, len(header) + 1))

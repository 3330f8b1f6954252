"""Reading the files that people bring, and writing results.

One reader serves datasets, demands, tables and traces. `source` opens a file within the limits,
and `compressed` unpacks it. `delimited` and `workbook` turn it into rows of text, in which `layout`
finds the header and the data; `arrays` and `parquet` need no such search. All of them end in a
`Table` or an array. Whatever is guessed on the way, and could change a result, brings a warning.
"""

from linsep._files.datasets import Dataset, read_dataset, read_datasets
from linsep._files.demand import read_demand
from linsep._files.folders import find_datasets, is_dataset_name
from linsep._files.reader import read_table
from linsep._files.source import noting_inputs, split_selector, within_memory
from linsep._files.table import Table
from linsep._files.text import read_text
from linsep._files.trace import read_trace
from linsep._files.writing import check_writable, write_atomically

__all__ = [
    "Dataset", "Table", "check_writable", "find_datasets", "is_dataset_name", "noting_inputs",
    "read_dataset", "read_datasets", "read_demand", "read_table", "read_text", "read_trace",
    "split_selector", "within_memory", "write_atomically",
]  # fmt: skip

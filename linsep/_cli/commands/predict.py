"""`linsep predict`: a saved model applied to a table."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import click

from linsep._cli import options, output

_FILE = click.Path(path_type=Path, readable=False)


@click.command()
@click.argument("model_file", metavar="MODEL", type=_FILE)
@click.argument("table", type=_FILE)
@click.option(
    "--skip-incomplete",
    is_flag=True,
    help="Leave the prediction empty for a row that has a missing value. The row keeps its line.",
)
@options.reading
@options.as_json
def command(model_file: Path, table: Path, skip_incomplete: bool, as_json: bool) -> None:
    """Apply a model that `linsep train` saved to the rows of a table.

    It prints CSV with a line for each row: the prediction and, for classes, its probability.
    Columns are found by name, and those that the model does not use are ignored. It needs no Ray.

    The CSV is UTF-8. A label that a spreadsheet would run as a formula gets a leading apostrophe,
    and control characters are escaped. --json prints a list of objects with the labels unchanged,
    and null for a skipped row.

    \b
    Example:
      linsep predict wine.model.json new-wines.csv > predictions.csv
    """
    import numpy as np

    from linsep._files import read_table, within_memory
    from linsep._training.model import Model

    model = Model.load(model_file)
    with within_memory(table):
        cells = read_table(table, [column.name for column in model.columns])
        complete = model.complete_rows(cells, skip=skip_incomplete)
        values = model.predict(complete) if len(complete) else np.zeros((0, 1))
    columns: dict[str, list[Any]] = {"prediction": values[:, 0].tolist()}
    if model.classes is not None:
        names = model.classes if as_json else [_as_text(name) for name in model.classes]
        columns["prediction"] = [names[index] for index in values.argmax(axis=1)]
        columns["probability"] = values.max(axis=1).tolist()
    found = dict(zip(complete.lines, zip(*columns.values(), strict=True), strict=True))
    # A spreadsheet pads a table with empty rows, so those at the end count only on request.
    empty = [line for line in cells.empty_lines if skip_incomplete or line < cells.lines[-1]]
    if not skip_incomplete:
        cells.warn_of_empty_rows("gets an empty prediction")
    rows = [found.get(line, (None,) * len(columns)) for line in sorted([*cells.lines, *empty])]
    if as_json:
        output.print_json([dict(zip(columns, row, strict=True)) for row in rows])
    else:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([columns, *rows])
        click.echo(text.getvalue().encode(errors="replace"), nl=False)


def _as_text(name: str) -> str:
    """Keep a spreadsheet from running a class name as a formula, and a terminal from obeying it."""
    from linsep._files.cells import is_number

    name = re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda control: repr(control[0])[1:-1], name)
    is_formula = len(name) > 1 and name[0] in "=+-@" and not is_number(name)
    return f"'{name}" if is_formula else name

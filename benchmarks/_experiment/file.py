"""Reads an experiment file, applies overrides, and spreads its sweep into cells."""

import bisect
import copy
import itertools
import math
import re
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from linsep._files import read_text
from linsep.benchmarks._experiment.references import is_reference, split_references
from linsep.benchmarks._experiment.settings import (
    FORMAT_VERSION,
    EmulationSettings,
    FileSettings,
    validate,
)
from linsep.coding._errors import InputError, suggestion
from linsep.runtime._injection.stragglers.edit import with_value

MOST_CELLS = 1_000

SHIPPED = Path(__file__).parents[1] / "experiments"
_SPECS = (("stragglers",), ("emulation", "compute"), ("emulation", "send"))
_NEXT_MODEL = r"(?i),(?=\s*(?:[a-z][a-z_-]+\s*:|[^,=]+\.py\s*:|none\s*(?:,|$)))"
"""A comma between two models, as opposed to one between the keys of a model."""
_HINTS = (
    (r"\\", "write a path with / in place of \\"),
    (r"[“”„‘’«»]", 'use straight quotes (")'),
    (r"=\s*\d+,\d+\s*$", "write a decimal point, and no thousands separator"),
    (r"""=[\s\[]*[^\s"'\[{]*[a-zA-Z]""", 'put text and times in quotes, as in "20ms"'),
)

Table = dict[str, Any]


@dataclass(frozen=True)
class Experiment:
    title: str
    description: str
    base: Path
    """Where relative paths start."""
    common: Table
    """The keys of a cell, before the sweep changes them. They are not checked yet."""
    sweep: dict[str, list[Any]]

    def cells(self) -> Iterator[tuple[Table, Table]]:
        """Yield each cell's swept values and its keys. The last swept key varies fastest."""
        for values in itertools.product(*self.sweep.values()):
            point, cell = dict(zip(self.sweep, values, strict=True)), copy.deepcopy(self.common)
            # A whole model or table goes in before any key inside it.
            for key in sorted(point, key=lambda key: key.count(".")):
                _assign(cell, key, copy.deepcopy(point[key]))
            yield point, cell


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}


def read_experiment(source: str, overrides: Sequence[str] = ()) -> Experiment:
    """Read a file, or the shipped experiment of that name. Each override is `key=value`."""
    return build_experiment(source, map(_parse_override, overrides))


def build_experiment(source: str | None, overrides: Iterable[tuple[str, Any]]) -> Experiment:
    """Read `source`, if there is one, and then set these dotted keys."""
    path = SHIPPED / "experiment" if source is None else _find(source)
    table = {} if source is None else _parse(path)
    version = table.get("format_version", FORMAT_VERSION)
    if str(version).strip() not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"format_version must be from 1 to {FORMAT_VERSION} for this linsep; got {version!r}"
        )
    _assign(table, "schemes", table.get("schemes", ["uncoded", "auto"]))
    for name in "emulation", "workload":
        _assign(table, name, table.get(name, {}))
    sweep = dict(_flatten(validate(FileSettings, {"sweep": table.pop("sweep", {})}).sweep))
    for key, value in overrides:
        if key.startswith("sweep."):
            sweep.update(_flatten({key.removeprefix("sweep."): value}))
        else:
            sweep = {swept: v for swept, v in sweep.items() if not _within(swept, key)}
            _assign(table, key, value)
    whole = {key: table.pop(key) for key in FileSettings.model_fields if key in table}
    if "sweep" in whole:
        raise InputError("--set must name a key of the sweep, as in sweep.m=[1,2]; got 'sweep'")
    settings = validate(FileSettings, whole)
    _check_sweep(sweep)
    folder = Path() if path.parent == SHIPPED else path.parent
    title = settings.title or path.stem
    return Experiment(title, settings.description, folder / settings.base, table, sweep)


def _find(source: str) -> Path:
    path, known = Path(source), shipped()
    name = source.strip().lower().replace("_", "-").removesuffix(".toml")
    if not path.is_file() and name in known:
        return known[name]
    if not path.exists() and not path.suffix and len(path.parts) == 1:
        advice = suggestion(name, known)
        raise InputError(f"{source!r} is neither a file nor a shipped experiment; {advice}")
    return path


def _parse(path: Path) -> Table:
    # Text that was pasted from a web page or a word processor has these in place of spaces.
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    if not text.strip():
        raise InputError(f"{path} is empty; `linsep bench --list` names files to start from")
    try:
        table: Table = tidy(tomllib.loads(text))
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be an experiment") from None
    except tomllib.TOMLDecodeError as error:
        line = _failing_line(text, error)
        hint = next((f"; {hint}" for sign, hint in _HINTS if re.search(sign, line)), "")
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None
    except ValueError as error:
        raise InputError(f"{path} holds a number that is too long: {error}") from None
    return table


def _failing_line(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Return the line with which the text begins to fail so. Before 3.14 the error lacks it."""
    lines = text.split("\n")

    def fails_so(last: int) -> bool:
        try:
            tomllib.loads("\n".join(lines[: last + 1]) + "\n")
        except tomllib.TOMLDecodeError as other:
            return other.args == error.args
        return False

    return [*lines, ""][bisect.bisect_left(range(len(lines)), True, key=fails_so)]


def _plain(key: str) -> str:
    """Forgive a key its letter case, and spaces or hyphens in place of underscores."""
    return ".".join(re.sub(r"[\s_-]+", "_", part.strip().lower()) for part in key.split("."))


def tidy(value: Any) -> Any:
    """Return `value` with plain keys, and with text for numbers that are not finite."""
    if isinstance(value, list):
        return [tidy(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)  # JSON, in which a run keeps its settings, has no infinity.
    if not isinstance(value, dict):
        return value
    table: Table = {}
    for key, item in value.items():
        if _plain(key) in table:
            raise InputError(f"the key {_plain(key)!r} must be given once; got {key!r} as well")
        table[_plain(key)] = tidy(item)
    return table


def _flatten(table: Table, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _within(key: str, other: str) -> bool:
    return f"{key}.".startswith(f"{other}.")


def _parse_override(override: str) -> tuple[str, Any]:
    """The value is TOML where it can be, and else text. A list of text needs no quotes."""
    written, equals, text = override.partition("=")
    key, text = _plain(written), text.strip()
    if not equals or not key:
        raise InputError(f"--set must be written key=value; got {override!r}")
    if re.search("[\ud800-\udfff]", override):
        raise InputError(f"--set must be Unicode text; got {override!r}")
    if key in ("title", "description", "base"):
        return key, text
    value = _literal(text)
    if key == "schemes" or key.startswith("sweep."):
        if isinstance(value, str):
            models = ":" in text and "=" in text
            items = re.split(_NEXT_MODEL if models else ",", _unbracketed(text))
            value = [_literal(item.strip()) for item in items]
        return key, value if isinstance(value, list) else [value]
    return key, value


def _unbracketed(text: str) -> str:
    return text.removeprefix("[").removesuffix("]") if text.startswith("[") else text


def _literal(text: str) -> Any:
    try:
        return tidy(tomllib.loads(f"value = {text}")["value"])
    except InputError:
        raise
    except (ValueError, RecursionError):
        return text


def _check_sweep(sweep: Table) -> None:
    for key, values in sweep.items():
        if key.partition(".")[0] in FileSettings.model_fields:
            raise InputError(f"a sweep must vary what is measured; got the key {key!r}")
        if not isinstance(values, list) or not values:
            raise InputError(
                f"sweep.{key} must be a list of values, or stand above the first [table] "
                f"if it is not swept; got {values!r}"
            )
    if (cells := math.prod(map(len, sweep.values()))) > MOST_CELLS:
        raise InputError(f"a sweep must have at most {MOST_CELLS:,} cells; got {cells:,}")


def _assign(table: Table, key: str, value: Any) -> None:
    """Set a dotted key. It may reach into a table, a model's spec or a scheme's entry."""
    path = tuple(key.split("."))
    for spec in _SPECS:
        if len(path) > len(spec) and path[: len(spec)] == spec:
            holder, name = _holder(table, spec), ".".join(spec)
            inner = ".".join(path[len(spec) :])
            built_in, references = split_references(holder.get(spec[-1], "none"))
            holder[spec[-1]] = "+".join([with_value(built_in, inner, value, name), *references])
            return
    if key == "schemes":
        entries = value if isinstance(value, list) else [value]
        table[key] = [_entry(entry) for entry in entries]
    elif key == "workload" and isinstance(value, str):
        table[key] = {"name": value}
    elif key == "emulation":
        given = {} if _is_none(value) else value
        if isinstance(given, dict):
            given = {name: item for name, item in given.items() if not _is_none(item)}
        table[key] = given
    elif path[0] == "emulation" and path[-1] in EmulationSettings.model_fields and _is_none(value):
        _holder(table, path).pop(path[-1], None)
    elif path[0] == "schemes" and len(path) > 2:
        labelled = {_plain(str(entry.get("label"))): entry for entry in table["schemes"]}
        if (label := ".".join(path[1:-1])) not in labelled:
            raise InputError(f"{key}: no scheme has this label; {suggestion(label, labelled)}")
        labelled[label][path[-1]] = value
    else:
        _holder(table, path)[path[-1]] = value


def _is_none(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == "none"


def _holder(table: Table, path: tuple[str, ...]) -> Table:
    for name in path[:-1]:
        table = table.setdefault(name, {})
        if not isinstance(table, dict):
            raise InputError(f"unknown key {'.'.join(path)!r}: {name} has no keys of its own")
    return table


def _entry(entry: Any) -> Table:
    """A scheme is a name or a table, and its label is its name and keys unless it has one."""
    table = entry if isinstance(entry, dict) else {"scheme": entry}
    keys = [f"{key}={value}" for key, value in table.items() if key != "scheme"]
    name = str(table.get("scheme")).strip()
    name = name.rpartition(":")[2].strip() if is_reference(name) else name.lower()
    return {"label": " ".join([name, *keys]), **table}

"""A user's own schemes and straggler models, which an experiment names as `file.py:name`.

Only preparing an experiment to run comes here. What reads a run folder never loads such a file.
"""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from linsep.coding._code import Code
from linsep.coding._errors import InputError
from linsep.coding._fields import Array, Field
from linsep.runtime._injection.stragglers import Model, read_model
from linsep.runtime._shipping.function_file import load_function

_AS_A_TERM = re.compile(r"(?:^|\+)\s*([^=+]+\.py\s*:\s*\w+)\s*(?=\+|$)")


def is_reference(text: str) -> bool:
    return re.search(r"\.py\s*:", text) is not None


def split_references(spec: object) -> tuple[str, list[str]]:
    """Take a sum of straggler models apart into a spec of built-in ones, and references.

    >>> split_references("mine.py:slow + 5ms")
    ('5ms', ['mine.py:slow'])
    """
    if not (references := _AS_A_TERM.findall(str(spec))):
        return str(spec), []
    return _AS_A_TERM.sub("", str(spec)).removeprefix("+").strip() or "none", references


@dataclass(frozen=True)
class References:
    base: Path
    """Where relative paths start."""
    given: Mapping[str, Any] = field(default_factory=dict)
    """What `linsep.simulate` got as objects, by the references that stand for them."""

    def model(self, spec: str | float, key: str) -> Model:
        """Read a spec whose terms may be functions `(round, worker) -> seconds` in files."""
        built_in, references = split_references(spec)
        # A file may leave the path of its trace to whoever runs it.
        if re.match(r"(?i)trace\s*:(?!.*file)", built_in):
            raise InputError(f"{key} replays a trace, so name its file: --set {key}.file=PATH")
        model = read_model(built_in, key, base=self.base)
        for reference in references:
            model += read_model(self._load(reference), key, finite=key != "stragglers")
        return model

    def code(self, reference: str, demand: Array, field: Field, **sizes: int) -> Code:
        """Call a scheme's function with the keywords that it names, and check what it returns.

        One that takes `**keywords` gets those of `linsep.plan`.
        """
        function = self._load(reference)
        offered = {"demand": demand, "field": field, **sizes}
        code = function
        if not isinstance(function, Code):
            keywords = _keywords(reference, function, offered, datasets=demand.shape[1])
            try:
                code = function(**keywords)
            except InputError:
                raise
            except Exception as error:
                raise InputError(f"{reference} raised {type(error).__name__}: {error}") from error
        if not isinstance(code, Code):
            raise InputError(f"{reference} must return a linsep.Code; got {type(code).__name__}")
        for what, wanted, got in (
            ("workers", sizes["workers"], code.workers),
            ("field", field.name, code.field.name),
            ("demand's shape", demand.shape, code.demand.shape),
        ):
            if got != wanted:
                raise InputError(f"{reference}: the code's {what} must be {wanted}; got {got}")
        # A ready Code comes only from `linsep.simulate`, which computes no values.
        if code is not function and not np.array_equal(code.demand, field.bind(demand)[1]):
            raise InputError(
                f"{reference} must return a code for the workload's demand, which it gets as the "
                "keyword `demand`; got one for another demand"
            )
        return code

    def _load(self, reference: str) -> Any:
        if reference in self.given:
            return self.given[reference]
        return load_function(str(self.base / reference.strip()))


def _keywords(
    reference: str, function: Callable[..., Any], offered: dict[str, Any], **on_request: int
) -> dict[str, Any]:
    known = offered | on_request
    keywords: dict[str, Any] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            keywords |= offered
        elif name in known:
            keywords[name] = known[name]
        elif parameter.default is parameter.empty:
            raise InputError(f"{reference} may take only {', '.join(known)}; got {name!r}")
    return keywords

"""Changes one value in a spec, for sweeps and overrides. It builds no model and reads no file."""

from linsep.coding._errors import InputError, suggestion
from linsep.runtime._injection.stragglers.parser import (
    _NEXT_MODEL,
    _model_name,
    _quote,
    _split,
    _values,
)
from linsep.runtime._injection.stragglers.table import MODELS


def with_value(spec: object, key: str, value: object, argument: str) -> str:
    """Return `spec` with `key` set. Where several models have the key, it is written `model.key`.

    >>> with_value("pareto:scale=1ms,shape=2 + 5ms", "shape", 1.5, "stragglers")
    'pareto:scale=1ms,shape=1.5+5ms'
    """
    terms = [term.strip() for term in _split(str(spec), _NEXT_MODEL)]
    places: dict[str, list[tuple[int, str]]] = {}
    for index, term in enumerate(terms):
        if ":" in term or term[:1].isalpha():
            name = _model_name(term.partition(":")[0], argument)
            for own in MODELS[name].KEYS if name in MODELS else ():
                for spelling in own, f"{name.replace('-', '_')}.{own}":
                    places.setdefault(spelling, []).append((index, name))
    if key not in places:
        advice = suggestion(key, places) if places else f"give {argument} a model first"
        raise InputError(f"{argument}.{key} must be a key of {spec!r}; {advice}")
    (index, name), *others = places[key]
    if others:
        raise InputError(
            f"{argument}.{key} must fit one model of {spec!r}, and fits {len(others) + 1}; "
            f"write {argument}.MODEL.KEY, or give whole specs"
        )
    values = _values(terms[index].partition(":")[2], MODELS[name].KEYS, f"{argument}: {name}")
    items = value if isinstance(value, list) else [value]
    values[key.rpartition(".")[2]] = ",".join(map(str, items))
    terms[index] = f"{name}:" + ",".join(f"{k}={_quote(v)}" for k, v in values.items())
    return "+".join(terms)

"""From a demand to the cheapest code that passes the check."""

import math
import warnings
from typing import Any

import numpy as np

from linsep.coding._check import TOLERANCE, Check, Failure, check, checked_tolerance
from linsep.coding._code import Code
from linsep.coding._core import Undecodable
from linsep.coding._design import Design
from linsep.coding._errors import LinsepWarning, PlanError
from linsep.coding._fields import resolve_field
from linsep.coding._ladder import Rung, ladder, named
from linsep.coding._schemes import SCHEMES, aligned, scheme_name, uncoded
from linsep.coding._schemes.base import Problem
from linsep.coding._sizes import Sizes, whole

# Multiplications to spend on candidates that fail, before turning to those that always work.
_PATIENCE = 10**10
# In a field of fewer elements, a failure may well be bad luck.
_LARGE_FIELD = 2**24
_DRAWS_IN_SMALL_FIELD = 32
_DRAWS_OVER_REALS = 4
# Another draw seldom mends a real code that misses the tolerance by more than this factor.
_WITHIN_REACH = 100
# The check is for messages of one size, and others raise the estimate. So a real code that passes
# on all sets by less than this factor is drawn again, and the best draw is kept.
_HEADROOM = 10
# A real code with a larger error estimate does not decode at all.
_ILL_CONDITIONED = 1e-3


def plan(
    demand: Any,
    workers: int,
    responders: int | None = None,
    m: int = 1,
    *,
    field: Any = "real",
    scheme: str = "auto",
    seed: int = 0,
    tolerance: float = TOLERANCE,
) -> Code:
    """Return a checked code that gives `demand @ messages` from any `responders` of `workers`.

    Args:
        demand: K_c × K coefficients; a flat list is one row.
        workers: N.
        responders: N_r, the replies to wait for; all workers if None.
        m: from 1 to `responders`. Each worker holds (N − N_r + m)/N of the datasets, so a higher
            m computes more and sends less.
        field: "real", a prime power, a galois field class, or a `FixedPoint`.
        scheme: "auto" for the cheapest, or "aligned", "paper", "intersection", "rowwise",
            "repetition" or "uncoded". If the demand does not decode under it, a costlier code is
            built, with a warning; `Code.scheme` and `Code.reason` tell which.
        seed: of all random draws.
        tolerance: over the reals, the largest estimated relative error that a result may have.

    >>> code = plan([[1, 1, 1, 1, 1, 1], [0, 1, 2, 3, 4, 5]], workers=6, responders=5, m=2)
    >>> print(code.scheme, code.cost, code.check)
    aligned 10/3 all 6 responder sets
    """
    name = scheme_name(scheme, ["auto", *SCHEMES])
    seed, tolerance = whole(seed, "seed", 0), checked_tolerance(tolerance)
    rows, columns = _outline(demand)
    Sizes.checked(columns, workers, responders, rows, m).require_plannable()
    field, given, matrix = resolve_field(field).bind(demand)
    sizes = Sizes.checked(matrix.shape[1], workers, responders, len(matrix), m)
    sizes.require_plannable()
    problem = Problem.of(
        field, uncoded.waiting_for_all(sizes) if name == "uncoded" else sizes, matrix
    )

    rung, design, passed, failed = _climb(problem, _rungs(problem, name), tolerance, seed)
    reason = _reason(problem, name, rung, failed)
    if failed and name != "auto":
        warnings.warn(f"scheme {name!r} fell back to {reason}", LinsepWarning, stacklevel=2)
    return Code(
        design,
        problem.sizes,
        demand=given,
        scheme=rung.scheme,
        reason=reason,
        check=passed,
        seed=seed,
        tolerance=tolerance,
    )


def _outline(demand: Any) -> tuple[int, int]:
    """Return about the shape of a demand, so that a huge one is refused before it is copied."""
    shape: list[int] = []
    while isinstance(demand, list | tuple | range) and demand and len(shape) < 2:
        shape.append(len(demand))
        demand = demand[0]
    if isinstance(rest := getattr(demand, "shape", None), tuple):
        shape += rest
    if not shape:
        return 1, 1
    *rows, columns = shape
    return max(1, math.prod(rows)), max(1, columns)


def _rungs(problem: Problem, name: str) -> list[Rung]:
    sizes = problem.sizes
    if name == "auto":
        rungs = ladder(problem, any_assignment=True)
        if not rungs:
            obstacle = SCHEMES["rowwise"].obstacle(sizes)
            raise PlanError(f"no scheme is within the limits: even row by row, {obstacle}")
        return rungs
    if not sizes.demands and name not in ("repetition", "uncoded"):
        return [named(problem, "rowwise")._replace(scheme=name)]  # Nothing is sent in any scheme.
    if obstacle := SCHEMES[name].obstacle(sizes):
        other = "auto" if name == "aligned" or aligned.obstacle(sizes) else "aligned"
        raise PlanError(f"scheme {name!r} does not apply: {obstacle}. Use scheme {other!r}")
    first = named(problem, name)
    if name in ("rowwise", "repetition", "uncoded"):
        return [first]
    rest = ladder(problem, any_assignment=False)
    return [first, *(rung for rung in rest if rung.description != first.description)]


def _climb(
    problem: Problem, rungs: list[Rung], tolerance: float, seed: int
) -> tuple[Rung, Design, Check, list[tuple[Rung, Failure]]]:
    """Return the first rung that passes, and those that failed before it."""
    field, spent = problem.field, 0
    failed: list[tuple[Rung, Failure]] = []
    small = field.order is not None and field.order < _LARGE_FIELD
    draws = _DRAWS_IN_SMALL_FIELD if small else 1 if field.exact else _DRAWS_OVER_REALS
    # A stream of its own: the demand may itself come from default_rng(seed).
    rng = np.random.default_rng([seed, int.from_bytes(b"linsep")])
    for rung in rungs:
        failures: list[Failure] = []
        passes: list[tuple[Design, Check]] = []
        while len(failures) + len(passes) < draws and not (rung.work and spent > _PATIENCE):
            spent += rung.work
            try:
                design = rung.build(rng)
                outcome = check(design, problem.sizes.responders, tolerance, rng)
            except (Undecodable, np.linalg.LinAlgError):
                outcome = Failure(())
            if isinstance(outcome, Check):
                passes.append((design, outcome))
                if not outcome.exhaustive or outcome.error_estimate * _HEADROOM <= tolerance:
                    break
            else:
                failures.append(outcome)
                if not field.exact and outcome.error_estimate > _WITHIN_REACH * tolerance:
                    break
        if passes:
            return rung, *min(passes, key=lambda each: each[1].error_estimate), failed
        if failures:
            failed.append((rung, min(failures, key=lambda failure: failure.error_estimate)))
    if field.exact:
        raise PlanError(
            f"field {field.name} is too small: no code passed the check in {draws} draws. "
            f"Any field of {problem.sizes.workers} elements or more has one"
        )
    best = min(failure.error_estimate for _, failure in failed)
    raise PlanError(
        f"tolerance must be within reach of float64; got {tolerance:g}, and the best code had an "
        f"estimated error of {best:.1e}. Raise it, or use a finite field or fixed point"
    )


def _reason(problem: Problem, name: str, rung: Rung, failed: list[tuple[Rung, Failure]]) -> str:
    sizes = problem.sizes
    if failed:
        first, failure = failed[0]
        what = "did not decode this demand"
        if failure.error_estimate <= _ILL_CONDITIONED:
            what = f"missed the tolerance, with an estimated error of {failure.error_estimate:.1e}"
        elif problem.field.exact:
            what += f" in {problem.field.name}"
        others = f", and {len(failed) - 1} more candidates failed" if len(failed) > 2 else ""
        return f"{rung.description}: {first.description} {what}{others}"
    if name != "auto":
        return f"{rung.description}, as asked"
    obstacle = aligned.obstacle(sizes) if sizes.window > 1 else None
    if obstacle and rung.cost > named(problem, "aligned").cost:
        return f"{rung.description}: the aligned code is too large, as {obstacle}"
    rank = f" for a demand of rank {sizes.demands}" if sizes.demands < len(problem.demand) else ""
    return f"{rung.description}: the cheapest candidate{rank}, and the simplest at its cost"

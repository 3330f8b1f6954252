"""From a demand to the cheapest code that passes the check."""

import math
import warnings
from typing import Any

import numpy as np

from linsep.coding._bounds import load
from linsep.coding._candidates import Candidate, Freedom, as_it_is, candidates
from linsep.coding._check import TOLERANCE, Check, Failure, check, checked_tolerance
from linsep.coding._code import Code
from linsep.coding._core import Undecodable
from linsep.coding._design import Design
from linsep.coding._errors import LinsepWarning, PlanError
from linsep.coding._fields import Array, resolve_field
from linsep.coding._schemes import SCHEMES, aligned, rowwise, scheme_name
from linsep.coding._schemes.base import Problem, Scheme, cyclic_cost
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
        workers: N, the number of workers.
        responders: N_r, the replies to wait for; all workers if None.
        m: from 1 to `responders`. Each worker holds (N − N_r + m)/N of the datasets, so a higher
            m computes more and sends less.
        field: "real", a prime power, a galois field class, or a `FixedPoint`.
        scheme: "auto" for the cheapest, or "aligned", "paper", "intersection", "rowwise",
            "repetition" or "uncoded". If the demand does not decode under it, a costlier code is
            built, with a warning; `Code.scheme` and `Code.reason` tell which. "adaptive" and
            "partial" take the same storage, and a pool then uses the finished work of late workers.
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
    asked = SCHEMES.get(name)
    problem = Problem.of(field, asked.adjust(sizes) if asked else sizes, matrix)
    return _code(problem, given, asked, tolerance, seed)


def replan(code: Code, responders: int, m: int) -> Code:
    """Return the cheapest code for the same demand that keeps dataset k in group k mod N.

    It is checked on few responder sets, so its user must be ready for a DecodeError.
    """
    sizes = Sizes(code.datasets, code.workers, responders, len(code.demand), m)
    problem = Problem.of(code.field, sizes, code._design.demand)
    return _code(problem, code.demand, None, code.tolerance, code.seed, Freedom.NONE, 0)


def _code(
    problem: Problem,
    given: Array,
    asked: Scheme | None,
    tolerance: float,
    seed: int,
    freedom: Freedom = Freedom.ANY_ASSIGNMENT,
    random_sets: int | None = None,
) -> Code:
    """Build the scheme that was asked for, or else the cheapest that `freedom` allows."""
    insisted = asked if asked and not asked.takes_cheapest else None
    if insisted:
        listed = _fallbacks(problem, insisted)
    elif not (listed := candidates(problem, Freedom.NONE if asked else freedom)):
        obstacle = rowwise.obstacle(problem.sizes)
        raise PlanError(f"no scheme is within the limits: even row by row, {obstacle}")
    chosen, design, passed, failed = _first_to_pass(problem, listed, tolerance, seed, random_sets)
    reason = _reason(problem, chosen, failed, as_asked=bool(insisted))
    if insisted and failed:
        warnings.warn(f"scheme {insisted.name!r} fell back to {reason}", LinsepWarning, 3)
    elif asked and not insisted:
        chosen = chosen._replace(scheme=asked.name)
        reason = f"{asked.description}. Its fixed code is {reason}"
    return (asked.code if asked else Code)(
        design,
        problem.sizes,
        demand=given,
        scheme=chosen.scheme,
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


def _fallbacks(problem: Problem, scheme: Scheme) -> list[Candidate]:
    """Return a scheme, and then what to try if this demand does not decode under it."""
    sizes = problem.sizes
    if not sizes.demands and not scheme.cost:  # Nothing is sent in any scheme.
        return [as_it_is(problem, rowwise.SCHEME)._replace(scheme=scheme.name)]
    if obstacle := scheme.obstacle(sizes):
        other = "auto" if aligned.obstacle(sizes) else aligned.SCHEME.name
        raise PlanError(f"scheme {scheme.name!r} does not apply: {obstacle}. Use scheme {other!r}")
    first = as_it_is(problem, scheme)
    rest = [] if scheme.cost else candidates(problem, Freedom.ANY_ORDER)
    return [first, *(other for other in rest if other.description != first.description)]


def _first_to_pass(
    problem: Problem, listed: list[Candidate], tolerance: float, seed: int, random_sets: int | None
) -> tuple[Candidate, Design, Check, list[tuple[Candidate, Failure]]]:
    """Return the first candidate that passes, and those that failed before it."""
    field, spent = problem.field, 0
    failed: list[tuple[Candidate, Failure]] = []
    small = field.order is not None and field.order < _LARGE_FIELD
    draws = _DRAWS_IN_SMALL_FIELD if small else 1 if field.exact else _DRAWS_OVER_REALS
    # A stream of its own: the demand may itself come from default_rng(seed).
    rng = np.random.default_rng([seed, int.from_bytes(b"linsep")])
    for candidate in listed:
        failures: list[Failure] = []
        passes: list[tuple[Design, Check]] = []
        while len(failures) + len(passes) < draws and not (candidate.work and spent > _PATIENCE):
            spent += candidate.work
            try:
                design = candidate.build(rng)
                outcome = check(design, problem.sizes.responders, tolerance, rng, random_sets)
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
            return candidate, *min(passes, key=lambda each: each[1].error_estimate), failed
        if failures:
            failed.append((candidate, min(failures, key=lambda failure: failure.error_estimate)))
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


def _reason(
    problem: Problem,
    candidate: Candidate,
    failed: list[tuple[Candidate, Failure]],
    *,
    as_asked: bool,
) -> str:
    sizes = problem.sizes
    if failed:
        first, failure = failed[0]
        what = "did not decode this demand"
        if failure.error_estimate <= _ILL_CONDITIONED:
            what = f"missed the tolerance, with an estimated error of {failure.error_estimate:.1e}"
        elif problem.field.exact:
            what += f" in {problem.field.name}"
        others = f", and {len(failed) - 1} more candidates failed" if len(failed) > 2 else ""
        return f"{candidate.description}: {first.description} {what}{others}"
    if as_asked:
        return f"{candidate.description}, as asked"
    obstacle = aligned.obstacle(sizes) if sizes.window > 1 else None
    if obstacle and candidate.cost > cyclic_cost(sizes, load(sizes)):
        return f"{candidate.description}: the aligned code is too large, as {obstacle}"
    rank = f" for a demand of rank {sizes.demands}" if sizes.demands < len(problem.demand) else ""
    return f"{candidate.description}: the cheapest candidate{rank}, and the simplest at its cost"

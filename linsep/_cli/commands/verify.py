"""`linsep verify`: repeat the numerical check of the paper's appendix."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from linsep._cli import options, output

if TYPE_CHECKING:
    from linsep.coding._fields import Field
    from linsep.coding._schemes.base import Scheme
    from linsep.coding._sizes import Sizes

_MOST_WORKERS = 64
_MOST_DATASETS = 256


@click.command()
@click.option(
    "--up-to",
    type=click.IntRange(1, _MOST_WORKERS),
    required=True,
    metavar="N",
    help="The most workers.",
)
@click.option(
    "--from", "first", type=click.IntRange(1), default=1, metavar="N", help="The fewest workers."
)
@click.option(
    "--scheme",
    "schemes",
    multiple=True,
    default=["aligned", "paper"],
    metavar="NAME",
    help="A scheme to verify; may be repeated.",
)
@click.option(
    "--group", type=click.IntRange(1), default=1, metavar="G", help="Datasets per worker, K/N."
)
@click.option(
    "--sample",
    type=click.IntRange(1),
    metavar="COUNT",
    help="Try this many parameter sets, drawn at random, instead of all.",
)
@click.option(
    "--random-sets",
    type=click.IntRange(0),
    default=32,
    metavar="COUNT",
    help="Responder sets to try besides the N with adjacent stragglers; all, if that covers them.",
)
@click.option("--field", default="2147483647", metavar="FIELD", help="A prime power, or real.")
@options.seed
@options.as_json
def command(
    up_to: int,
    first: int,
    schemes: tuple[str, ...],
    group: int,
    sample: int | None,
    random_sets: int,
    field: str,
    seed: int,
    as_json: bool,
) -> int:
    """Check that schemes decode at their stated cost.

    For every N, N_r, m and K_c that a scheme claims, this builds it once for a random demand,
    with no fallback, and tries it on responder sets. Then it encodes messages, counts the cost from
    the payloads, and compares what one random set decodes with the direct result. It names each
    parameter set that fails, and then exits with status 1.

    \b
    Examples:
      linsep verify --up-to 8
      linsep verify --from 21 --up-to 40 --sample 50 --scheme aligned
    """
    from linsep.coding._errors import InputError
    from linsep.coding._fields import resolve_field
    from linsep.coding._fields.fixed_point import FixedPointField
    from linsep.coding._schemes import SCHEMES, scheme_name
    from linsep.coding._sizes import whole
    from linsep.coding._verify import parameter_sets, sampled_sets

    names = dict.fromkeys(scheme_name(scheme, list(SCHEMES)) for scheme in schemes)
    whole(first, "--from", 1, up_to, " (--up-to)")
    whole(group, "--group", 1, _MOST_DATASETS // up_to, f" (at most {_MOST_DATASETS} datasets)")
    arithmetic = resolve_field(field)
    if isinstance(arithmetic, FixedPointField):
        raise InputError(f"--field must be a prime power or real; got {field!r}")

    reports, workers = [], range(first, up_to + 1)
    for scheme in (SCHEMES[name] for name in names):
        if sample is None:
            sets = list(parameter_sets(scheme, workers, group))
        else:
            sets = sampled_sets(scheme, workers, group, sample, seed)
        reports.append(report := _verify(scheme, sets, arithmetic, seed, random_sets))
        if not as_json:
            _print(report, arithmetic.name)
    failed = any(report["failures"] for report in reports)
    if as_json:
        output.print_json(
            {"passed": not failed, "field": arithmetic.name, "seed": seed, "schemes": reports}
        )
    return int(failed)


def _verify(
    scheme: "Scheme", sets: list["Sizes"], field: "Field", seed: int, random_sets: int
) -> dict[str, Any]:
    from linsep.coding._verify import verify

    failures, skipped, tried = [], [], 0
    with output.progress(scheme.name, len(sets)) as advance:
        for sizes in sets:
            if obstacle := scheme.obstacle(sizes):
                skipped.append({**asdict(sizes), "reason": obstacle})
            elif isinstance(outcome := verify(scheme, sizes, field, seed, random_sets), str):
                failures.append({**asdict(sizes), "reason": outcome})
            else:
                tried += outcome.sets
            advance(1)
    return {
        "scheme": scheme.name,
        "checked": len(sets) - len(skipped),
        "responder_sets": tried,
        "failures": failures,
        "skipped": skipped,
    }


def _print(report: dict[str, Any], field: str) -> None:
    line = "{scheme} FAILED at K={datasets} N={workers} N_r={responders} m={m} K_c={demands}: "
    for failure in report["failures"]:
        click.echo(line.format(**report, **failure) + failure["reason"])
    passed, skipped = report["checked"] - len(report["failures"]), len(report["skipped"])
    where = "over the reals" if field == "real" else f"in {field}"
    click.echo(
        f"{report['scheme']}: {passed:,} of {report['checked']:,} parameter sets passed "
        f"{where}, on {report['responder_sets']:,} responder sets"
        + (f"; {skipped:,} more are past the size limits and were not built" if skipped else "")
    )

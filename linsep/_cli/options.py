"""Options that mean the same in every command."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


class Seconds(click.ParamType):  # type: ignore[type-arg]  # It is generic only since click 8.4.
    """A time: seconds, unless it carries a unit."""

    name = "time"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        from linsep.runtime._units import seconds

        return seconds(value, param.opts[0] if param else "time")


def workers(**settings: Any) -> Callable[[Command], Command]:
    return click.option("--workers", type=int, metavar="N", help="Number of workers.", **settings)


def responders(**settings: Any) -> Callable[[Command], Command]:
    text = "Replies that the master waits for; the other workers may straggle."
    return click.option("--responders", type=int, metavar="R", help=text, **settings)


m = click.option(
    "-m",
    "m",
    type=int,
    default=1,
    metavar="M",
    help="Computation factor, 1 to R: a higher one computes more and sends less.",
)
field = click.option(
    "--field",
    default="real",
    metavar="FIELD",
    help="real, a prime power such as 2147483647 or 2^8, or fixed:bound=B.",
)
scheme = click.option(
    "--scheme",
    default="auto",
    metavar="NAME",
    help="auto, adaptive, aligned, paper, intersection, rowwise, repetition, partial or uncoded.",
)
seed = click.option(
    "--seed", type=click.IntRange(min=0), default=0, help="Seed of every random draw."
)
address = click.option(
    "--address",
    metavar="HOST:PORT",
    help="Ray cluster to join. Without it or RAY_ADDRESS, a private local Ray starts.",
)
timeout = click.option(
    "--timeout", type=Seconds(), help="Deadline of each round, such as 30 or 2min.  [default: 600]"
)
stragglers = click.option(
    "--stragglers",
    default="none",
    metavar="SPEC",
    help="Delays to inject, such as random:count=2,delay=500ms or shifted-exp:shift=0,mean=0.1.",
)
lasting = click.option(
    "--lasting",
    is_flag=True,
    help="Injected delays run to their end, even after their round, as real ones do.",
)
transport = click.option(
    "--transport",
    type=click.Choice(["auto", "sockets", "ray"], case_sensitive=False),
    default="auto",
    help="How a round's messages travel. auto: sockets, or Ray's calls where they are blocked.",
)
as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON value and nothing else on stdout."
)
tolerance = click.option(
    "--tolerance",
    type=float,
    default=1e-8,
    metavar="ERROR",
    help="Over the reals, the largest estimated relative error of a result.",
)


def reading(command: Command) -> Command:
    """Add --encoding and --decimal. They hold for every table that the command reads."""
    encoding = click.option(
        "--encoding",
        metavar="NAME",
        callback=_state,
        expose_value=False,
        help="Encoding of the text files that have no byte-order mark, such as cp1251.  "
        "[default: UTF-8, or else a guess, with a warning where it matters]",
    )
    decimal = click.option(
        "--decimal",
        type=click.Choice(["point", "comma"], case_sensitive=False),
        callback=_state,
        expose_value=False,
        help="The decimal mark, which settles cells such as 1,234.  [default: each column's own]",
    )
    return encoding(decimal(command))


def _state(ctx: click.Context, param: click.Parameter, value: str | None) -> None:
    if value is None or ctx.resilient_parsing:
        return
    from linsep._files.conventions import check_encoding, stated, stating

    if param.name == "encoding":
        conventions = stated()._replace(encoding=check_encoding(value))
    else:
        conventions = stated()._replace(decimal="." if value == "point" else ",")
    # The root is closed even if a later argument of this command is refused.
    ctx.find_root().with_resource(stating(conventions))

"""The models, by the name that a spec uses."""

from linsep.runtime._injection.stragglers.bursts import Bursts
from linsep.runtime._injection.stragglers.chosen import Fixed, Random
from linsep.runtime._injection.stragglers.crash import Crash
from linsep.runtime._injection.stragglers.distributions import (
    Constant,
    LogNormal,
    Pareto,
    ShiftedExp,
)
from linsep.runtime._injection.stragglers.faults import Kill, Stall, Throttle
from linsep.runtime._injection.stragglers.speeds import Speeds
from linsep.runtime._injection.stragglers.term import Term
from linsep.runtime._injection.stragglers.trace import Trace

MODELS: dict[str, type[Term]] = {
    "constant": Constant,
    "random": Random,
    "fixed": Fixed,
    "shifted-exp": ShiftedExp,
    "pareto": Pareto,
    "lognormal": LogNormal,
    "bursts": Bursts,
    "speeds": Speeds,
    "crash": Crash,
    "trace": Trace,
    "stall": Stall,
    "throttle": Throttle,
    "kill": Kill,
}

"""The models, by the name that a spec uses."""

from linsep.runtime._stragglers.bursts import Bursts
from linsep.runtime._stragglers.chosen import Fixed, Random
from linsep.runtime._stragglers.crash import Crash
from linsep.runtime._stragglers.distributions import Constant, LogNormal, Pareto, ShiftedExp
from linsep.runtime._stragglers.speeds import Speeds
from linsep.runtime._stragglers.term import Term
from linsep.runtime._stragglers.trace import Trace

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
}

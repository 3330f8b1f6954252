"""Passing on to the caller what the master has to say."""

import warnings

from linsep.coding._errors import LinsepWarning
from linsep.runtime._messages import Outcome


def warn(text: str, stacklevel: int = 4) -> None:
    """Warn the caller of the pool's method."""
    warnings.warn(text, LinsepWarning, stacklevel=stacklevel)


def deliver(outcome: Outcome, stacklevel: int = 3) -> None:
    """Issue the warnings, and raise the error."""
    for text in outcome.warnings:
        warn(text, stacklevel + 1)
    if outcome.error:
        raise outcome.error

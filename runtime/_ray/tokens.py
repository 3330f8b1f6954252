"""Ray's token authentication, which it has had since 2.52."""

import os
import secrets
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ray import _raylet, exceptions

from linsep.coding._errors import ClusterError
from linsep.runtime._ray import patches

_core: Any = _raylet

OFFERED = hasattr(exceptions, "AuthenticationError")
REFUSALS: tuple[type[Exception], ...] = (exceptions.AuthenticationError,) if OFFERED else ()

_GIVE_TOKEN = "set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH to the cluster's token"
_MATCH = f"{_GIVE_TOKEN}, or RAY_AUTH_MODE=disabled if the cluster runs without authentication"


def use_new(undo: ExitStack) -> None:
    """Make the Ray that starts next demand a token that only this process knows."""
    if OFFERED:
        undo.callback(_reload)
        patches.set_variable(undo, "RAY_AUTH_MODE", "token")
        # With a token of our own, Ray writes none into the home folder.
        patches.set_variable(undo, "RAY_AUTH_TOKEN", secrets.token_hex(32))
        patches.set_variable(undo, "RAY_ENABLE_K8S_TOKEN_AUTH", None)
        _reload()


def use_given(undo: ExitStack) -> None:
    """Take the token that the environment gives. Raise where Ray would abort for want of one."""
    if not OFFERED:
        return
    undo.callback(_reload)
    token, path = os.environ.get("RAY_AUTH_TOKEN"), os.environ.get("RAY_AUTH_TOKEN_PATH")
    mode = os.environ.get("RAY_AUTH_MODE", "")
    if mode.lower() not in ("", "token", "disabled"):
        raise ClusterError(f"RAY_AUTH_MODE must be token or disabled; got {mode!r}")
    if (token or path) and not mode:
        patches.set_variable(undo, "RAY_AUTH_MODE", "token")  # The default only since 2.61.
    _reload()
    if not in_use():
        return
    if path and not token and not _holds_text(Path(path)):
        raise ClusterError(f"RAY_AUTH_TOKEN_PATH must name a file with a token in it; got {path!r}")
    if not _has_token():
        raise ClusterError(f"we have no token: {_MATCH}")


def in_use() -> bool:
    return OFFERED and bool(_core.get_authentication_mode() == _core.AuthenticationMode.TOKEN)


def advice() -> str:
    """Say what to do after a cluster has refused us."""
    if in_use():
        return f"it refused our token: {_MATCH}"
    return f"it demands a token: set RAY_AUTH_MODE=token, and {_GIVE_TOKEN}"


def _has_token() -> bool:
    try:
        return bool(_core.AuthenticationTokenLoader.instance().has_token())
    except REFUSALS:
        return False


def _holds_text(path: Path) -> bool:
    try:
        return bool(path.read_bytes().strip())
    except OSError:
        return False


def _reload() -> None:
    """Ray keeps the first mode and token that it reads, and the next cluster may have others."""
    _core.Config.initialize("")
    _core.AuthenticationTokenLoader.instance().reset_cache()

"""Keeping freed memory for the next step."""

import ctypes
import platform
from functools import cache

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3


@cache
def keep_freed_memory() -> None:
    """Stop glibc from giving up to 128 MiB back to the system after every backward pass.

    Each step allocates the same tensors again, and fresh pages cost more than filling them.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 2**25)
        mallopt(_M_TOP_PAD, 2**26)
        mallopt(_M_TRIM_THRESHOLD, 2**27)

"""Arithmetic compiled by LLVM for the processor at hand, and cached on disk.

`calls` is the way in. `language`, `arithmetic` and `programs` load only to compile a kernel.
"""

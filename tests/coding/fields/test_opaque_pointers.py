"""llvmlite is dropping typed pointers, so the kernels must ask for none."""

import numpy as np
import pytest

from linsep.coding._fields.kernels import arithmetic, language, programs


@pytest.mark.parametrize(
    ("program", "arguments", "options"),
    [("product", 10, [np.dtype(np.int64)]), ("reduction", 4, [])],
)
def test_memory_is_reached_through_opaque_pointers(program, arguments, options):
    function = language.Function(program, arguments)
    field = arithmetic.Mersenne(function, np.dtype(np.uint32), 2**31 - 1)
    getattr(programs, program)(field, *options)
    made = [
        instruction.type
        for block in function.module.get_global(program).blocks
        for instruction in block.instructions
        if instruction.opname == "inttoptr"
    ]
    assert made
    assert all(pointer.is_opaque for pointer in made)

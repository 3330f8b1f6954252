"""Tensors as datasets and as x of a plain pool."""

import pickle

import numpy as np
import pytest

import linsep
from linsep.runtime._shipping.aliasing import starting_point
from linsep.runtime._shipping.sealed import seal
from linsep.runtime._worker.inputs import Input

torch = pytest.importorskip("torch")
pytestmark = [pytest.mark.torch, pytest.mark.filterwarnings("error::UserWarning")]

VIEWS = {
    "chunk": lambda t: t.chunk(10)[3],
    "column": lambda t: t[:, 7],
    "one entry": lambda t: t[:1, 7],
    "transposed": lambda t: t[:50].T,
    "expanded": lambda t: t[0].expand(3, -1),
    "scalar": lambda t: t[5, 5],
    "empty": lambda t: t[:0],
    "bfloat16": lambda t: t.bfloat16()[:9],
    "bool": lambda t: (t > 0)[:9],
    "conjugate": lambda t: (t * 1j)[:9].conj(),
    "parameter": lambda t: torch.nn.Parameter(t[:9]),
    "trained": lambda t: t[:9].requires_grad_(),
}


@pytest.mark.parametrize("view", VIEWS)
def test_a_view_arrives_equal_and_without_the_rest_of_its_storage(view):
    tensor = VIEWS[view](torch.randn(1000, 100))
    sealed = seal(tensor)
    assert sealed.size < tensor.nbytes + 1000
    for opened in sealed.open(), Input(sealed).open(False), sealed.open(writable=True):
        torch.testing.assert_close(opened, tensor, rtol=0, atol=0)
        assert (type(opened), opened.requires_grad) == (type(tensor), tensor.requires_grad)


def test_calls_share_the_memory_and_nothing_else(monkeypatch):
    held = Input(
        seal({"rows": [torch.ones(300, 100), "name"], "w": torch.ones(2).requires_grad_()})
    )
    first = held.open(False)
    monkeypatch.setattr(pickle, "loads", None)
    first["w"].sum().backward()
    rows = first["rows"].pop(0).requires_grad_()
    second = held.open(False)
    assert second["rows"][0].data_ptr() == rows.data_ptr() == held.sealed.buffers[0].ctypes.data
    assert (second["w"].grad, second["rows"][0].requires_grad) == (None, False)


@pytest.mark.parametrize("length", [3, 500_000])
def test_a_write_from_the_first_call_on_changes_no_later_call(host, length):
    def compute(dataset, x):
        dataset[1] += 1
        x[1] += 10
        return dataset[1] + x[1]

    with linsep.Pool(linsep.plan([1, 1], 2), torch.zeros(2, length), compute, share=host) as pool:
        assert [round(pool.run(torch.zeros(length)).value[0]) for _ in range(3)] == [22] * 3


@pytest.mark.filterwarnings("ignore::linsep.LinsepWarning")
def test_a_late_write_to_one_entry_of_a_large_tensor_is_an_error(host):
    def compute(dataset, x):
        if x:
            dataset[100] += 1
        return dataset[100]

    with linsep.Pool(linsep.plan([1, 1], 2), torch.zeros(2, 500_000), compute, share=host) as pool:
        pool.run(False)
        with pytest.raises(linsep.ComputeError, match="overwritten"):
            pool.run(True)


@pytest.mark.parametrize(
    "held",
    [lambda w: w.detach()[1:], lambda w: w.detach().numpy(), lambda w: w.untyped_storage()],
    ids=["view", "array", "storage"],
)
def test_an_update_that_holds_a_tensors_memory_gets_the_original(held):
    w, other = torch.zeros(3, requires_grad=True), torch.zeros(3, requires_grad=True)
    part = held(w)
    assert starting_point(w, lambda x, value: part) is w
    assert starting_point(other, lambda x, value: part).data_ptr() != other.data_ptr()


def test_iterate_trains_a_model_through_its_optimizer(host):
    model = torch.nn.Linear(1, 1, bias=False)
    optimizer = torch.optim.SGD(model.parameters(), lr=0.1)
    start = model.weight.item()

    def update(model, value):
        model.weight.grad = torch.tensor(value[0], dtype=torch.float32)
        optimizer.step()
        return model

    code = linsep.plan([1, 1], 2)
    with linsep.Pool(code, [1, 1], lambda d, m: m.weight.detach() - d, share=host) as pool:
        pool.iterate(pool.iterate(model, update, 5), update, 5)
    np.testing.assert_allclose(model.weight.item(), 1 + (start - 1) * 0.8**10, rtol=1e-5)

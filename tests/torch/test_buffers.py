"""What becomes of the buffers, and other state, that a forward pass writes to."""

import warnings

import numpy as np
import pytest

import linsep

torch = pytest.importorskip("torch")
nn = torch.nn
pytestmark = pytest.mark.torch


@pytest.mark.parametrize(
    ("start", "written", "mean"),
    [
        (torch.inf, [0.0, 0.0, 0.0], 0.0),
        (-torch.inf, [1.0, None, 2.0], 1.5),
        (1e9, [0.25, 0.5, 0.75], 0.5),
        (9.0, [0.0, None, 3.0], 4.0),
        (2**31 - 1, [4, 5, 6], 5),
        (2**40, [2**40 + 1] * 3, 2**40 + 1),
        (True, [False, False, None], False),
    ],
)
def test_a_buffer_becomes_the_mean_however_far_it_moves(opened, start, written, mean):
    model = nn.Linear(1, 1)
    model.register_buffer("best", torch.tensor([start, start]))
    model.register_buffer("links", torch.eye(2).to_sparse())

    def tracking(model, shard):
        if shard is not None:
            model.best[0] = shard
        return model(torch.ones(1))

    with opened(model, tracking, written) as pool:
        pool.backward()
    assert model.best.tolist() == [pytest.approx(mean, abs=1e-5), start]


@pytest.mark.parametrize("start", [None, torch.ones(1)])
def test_a_buffer_that_gets_a_new_shape_is_warned_of_unless_it_is_a_cache(opened, start):
    model = nn.Linear(1, 1)

    def growing(model, shard):
        model.scale = torch.ones(2)
        return model(torch.ones(1))

    with opened(model, growing, range(3)) as pool:
        model.register_buffer("scale", start, persistent=False)
        with warnings.catch_warnings(action="error"):
            pool.backward()
        model.register_buffer("scale", start)
        with pytest.warns(linsep.LinsepWarning, match="changed its shape"):
            pool.backward()


def test_a_buffer_must_not_become_infinite(opened):
    model = nn.Linear(1, 1)
    model.register_buffer("scale", torch.ones(1))

    def overflowing(model, shard):
        model.scale /= 0
        return model(torch.ones(1))

    with opened(model, overflowing, range(3)) as pool:
        with pytest.raises(linsep.ComputeError, match="inf or NaN to scale"):
            pool.backward()
        assert model.scale.item() == 1


def test_a_large_buffer_is_sent_only_if_it_changes(opened):
    model = nn.Linear(1, 1)
    model.register_buffer("constant", torch.ones(100_000))
    model.register_buffer("running", torch.zeros(30_000))
    model.register_buffer("lowest", torch.tensor([torch.inf, torch.inf]))

    def tracking(model, shard):
        model.running += shard
        model.lowest[0] = shard
        return model(model.constant[:1]).sum()

    with opened(model, tracking, [1.0, 2.0, 6.0], responders=3) as pool:
        pool.backward(), pool.backward()
        assert pool.records[-1].bytes_received < 3 * 2 * 4 * 31_000
    torch.testing.assert_close(model.running, torch.full([30_000], 6.0))
    torch.testing.assert_close(model.lowest, torch.tensor([3, torch.inf]))


@pytest.mark.filterwarnings("error::linsep.LinsepWarning")
@pytest.mark.parametrize("size", [3, 300_000])
def test_the_buffers_of_a_module_that_the_loss_holds_move_as_the_models_do(opened, size):
    model, centre = nn.Linear(1, 1), nn.Module()
    centre.register_buffer("mean", torch.zeros(size))
    centre.frozen = nn.Parameter(torch.ones(size), requires_grad=False)

    def centred(model, shard):
        assert type(centre.frozen) is nn.Parameter
        seen = centre.mean[0].item()
        centre.mean.lerp_(centre.frozen * shard, 0.5)
        return model.bias.sum() * 0 + seen

    with opened(model, centred, [2.0, 4.0, 18.0]) as pool:
        assert [pool.backward() for _ in range(3)] == pytest.approx([0, 4, 6], abs=1e-5)
    torch.testing.assert_close(centre.mean, torch.full([size], 7.0))


@pytest.mark.parametrize(("make", "where"), [(torch.zeros, 12_345), (np.zeros, ...)])
def test_a_write_to_large_data_that_the_loss_holds_is_refused(opened, make, where):
    table = make(300_000)

    def counting(model, shard):
        table[where] += 1
        return model.bias.sum() * float(table[0])

    pool = opened(nn.Linear(1, 1), counting, [1, 2, 3])
    with pool, pytest.raises(linsep.ComputeError, match="wrote to an array of 1 MiB"):
        pool.backward()


def test_a_write_to_a_small_tensor_that_is_no_buffer_is_dropped_with_a_warning(opened):
    count = torch.zeros(())

    def counting(model, shard):
        return model.bias.sum() * 0 + count.add_(1)

    pool = opened(nn.Linear(1, 1), counting, [1, 2, 3])
    with pool, pytest.warns(linsep.LinsepWarning, match="register the tensor as a buffer"):
        assert [pool.backward(), pool.backward()] == pytest.approx([1, 1])

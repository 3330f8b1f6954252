"""`TorchPool` against serial PyTorch."""

import copy
import subprocess
import sys

import numpy as np
import psutil
import pytest
from pools import stalling

import linsep
from linsep.benchmarks import _processes

torch = pytest.importorskip("torch")
nn, F = torch.nn, torch.nn.functional
pytestmark = pytest.mark.torch


class Transformer(nn.Module):
    def __init__(self):
        super().__init__()
        self.embedding = nn.Embedding(10, 8)
        self.block = nn.TransformerEncoderLayer(8, 2, 16, dropout=0.1, batch_first=True)
        self.head = nn.Linear(8, 10, bias=False)
        self.head.weight = self.embedding.weight
        self.register_buffer("mask", nn.Transformer.generate_square_subsequent_mask(5))

    def forward(self, tokens):
        return self.head(self.block(self.embedding(tokens), self.mask))[:, -1]


def perceptron():
    return nn.Sequential(nn.Linear(5, 16), nn.Tanh(), nn.Dropout(0), nn.Linear(16, 10))


def convolutional():
    layers = nn.Conv2d(2, 4, 3, bias=False), nn.BatchNorm2d(4), nn.ReLU(), nn.Dropout(0.3)
    model = nn.Sequential(*layers, nn.Flatten(), nn.Linear(36, 10))
    return model.to(memory_format=torch.channels_last)


INPUTS = {
    perceptron: lambda rows: torch.randn(rows, 5),
    convolutional: lambda rows: torch.randn(rows, 2, 5, 5),
    Transformer: lambda rows: torch.randint(10, (rows, 5)),
}


def problem(build=perceptron, rows=(8,) * 6):
    torch.manual_seed(0)
    return build(), [(INPUTS[build](n), torch.randint(10, (n,))) for n in rows]


def loss(model, shard):
    return F.cross_entropy(model(shard[0]), shard[1])


def serial_backward(model, loss, shards, round):
    """The documented rules, in a serial loop."""
    before = {name: buffer.clone() for name, buffer in model.named_buffers()}
    after, total = [], 0.0
    for k, shard in enumerate(shards):
        model.load_state_dict(before, strict=False)
        torch.manual_seed(int(np.random.SeedSequence([0, round, k]).generate_state(1)[0]))
        part = loss(model, shard) / len(shards)
        part.backward()
        total += part.item()
        after.append({name: buffer.double().clone() for name, buffer in model.named_buffers()})
    means = {name: sum(one[name] for one in after) / len(after) for name in before}
    model.load_state_dict(means, strict=False)
    return total


def gradients(model):
    return {name: parameter.grad for name, parameter in model.named_parameters()}


def compare_step(pool, model, shards, loss=loss, **tolerances):
    twin = copy.deepcopy(model)
    for ours, theirs in zip(model.parameters(), twin.parameters(), strict=True):
        theirs.grad = copy.deepcopy(ours.grad)
    value = pool.backward(timeout=120)
    expected = serial_backward(twin, loss, shards, pool.records[-1].round)
    assert value == pytest.approx(expected, rel=tolerances.get("rtol", 1e-5))
    torch.testing.assert_close(gradients(model), gradients(twin), **tolerances)
    torch.testing.assert_close(model.state_dict(), twin.state_dict(), **tolerances)


@pytest.mark.parametrize("build", INPUTS)
@pytest.mark.parametrize(
    ("scheme", "m"), [("adaptive", 1), ("partial", 1), ("auto", 1), ("auto", 2)]
)
def test_training_equals_a_serial_loop_whoever_straggles(opened, build, scheme, m):
    model, shards = problem(build)
    twin = copy.deepcopy(model)
    ours, theirs = (torch.optim.SGD(one.parameters(), 0.1, momentum=0.9) for one in (model, twin))

    def delay(round, worker):
        return 3600.0 * (worker == round % 4)

    with opened(model, loss, shards, m=m, scheme=scheme, delay=delay) as pool:
        for round in range(5):
            ours.zero_grad(), theirs.zero_grad()
            value = pool.backward(timeout=120)
            assert value == pytest.approx(serial_backward(twin, loss, shards, round), rel=1e-5)
            torch.testing.assert_close(gradients(model), gradients(twin))
            assert [p.grad.stride() for p in model.parameters()] == [
                p.grad.stride() for p in twin.parameters()
            ]
            ours.step(), theirs.step()
    torch.testing.assert_close(model.state_dict(), twin.state_dict())


def test_changes_between_steps_count_and_gradients_add_up(opened):
    model, shards = problem()
    changes = [
        lambda: None,
        lambda: model[0].weight.data.mul_(2),
        lambda: setattr(model[2], "p", 0.5),
        lambda: model.eval(),
        lambda: model[2].train(),
        lambda: model[0].requires_grad_(False).zero_grad(),
        lambda: model[0].bias.requires_grad_(),
        lambda: model.append(nn.Linear(10, 10)),
        lambda: model[1].register_forward_hook(lambda module, given, result: result * 3),
        lambda: nn.utils.parametrizations.weight_norm(model[3]),
    ]
    with opened(model, loss, shards) as pool:
        for change in changes:
            change()
            compare_step(pool, model, shards)
    assert model[0].weight.grad is None


def test_a_parameter_gets_a_gradient_only_if_some_shard_uses_it(opened):
    model = nn.ModuleList(nn.Linear(2, 1) for _ in range(3))
    shards = [(k, torch.randn(4, 2)) for k in (0, 0, 1)]

    def routed(model, shard):
        return model[shard[0]](shard[1]).square().mean()

    with opened(model, routed, shards, delay=stalling(1)) as pool:
        compare_step(pool, model, shards, routed)
    assert [layer.bias.grad is None for layer in model] == [False, False, True]


def test_weights_give_the_mean_over_all_rows_and_the_statistics_of_the_whole(opened):
    torch.manual_seed(0)
    rows, model = torch.randn(20, 3), nn.ModuleList([nn.Linear(3, 1), nn.BatchNorm1d(3)])
    twin = copy.deepcopy(model)

    def squares(model, rows):
        model[1](rows)
        return model[0](rows).square().mean()

    with opened(model, squares, rows.split([2, 5, 13]), weights=[2, 5, 13]) as pool:
        value = pool.backward()
    (expected := squares(twin, rows)).backward()
    assert value.item() == pytest.approx(expected.item())
    torch.testing.assert_close(gradients(model), gradients(twin))
    torch.testing.assert_close(model[1].running_mean, twin[1].running_mean)
    assert model[1].num_batches_tracked == 1


def test_what_the_loss_holds_is_current_and_is_trained(opened):
    model, shards = problem()
    temperature, table, settings = nn.Parameter(torch.ones(())), torch.ones(300_000), {"beta": 0}

    def holding(given, shard):
        penalty = settings["beta"] * table[7] * model[0].weight.square().sum()
        return F.cross_entropy(given(shard[0]) / temperature, shard[1]) + penalty

    with opened(model, holding, shards) as pool:
        assert pool._backward.steps.make(set(), {})[0].sealed.size < table.nbytes / 10
        for settings["beta"] in 1, 2:
            found = []
            for backward in pool.backward, lambda: serial_backward(model, holding, shards, 0):
                model.zero_grad()
                temperature.grad = None
                found.append((backward(), temperature.grad, gradients(model)))
            torch.testing.assert_close(found[0][1:], found[1][1:])
            assert found[0][0] == pytest.approx(found[1][0])
            table[7] = 5


def test_mini_batches_come_from_linsep_rng(opened):
    model, shards = problem()
    twin = copy.deepcopy(model)

    def sampled(model, shard, rng=None):
        rows = (rng or linsep.rng()).choice(8, 3, replace=False)
        return loss(model, (shard[0][rows], shard[1][rows]))

    with opened(model, sampled, shards, seed=5, delay=stalling(0)) as pool:
        pool.backward(round=17)
    for k, shard in enumerate(shards):
        (sampled(twin, shard, np.random.default_rng([5, 17, k])) / 6).backward()
    torch.testing.assert_close(gradients(model), gradients(twin))


@pytest.mark.parametrize(
    ("dtype", "width", "tolerance"),
    [(torch.float32, 4, 1e-5), (torch.float64, 8, 1e-12), (torch.bfloat16, 4, 3e-2)],
)
def test_a_model_keeps_its_type_and_crosses_no_wider_than_it_must(opened, dtype, width, tolerance):
    model = nn.Linear(1000, 10).to(dtype)
    shards = [(torch.randn(4, 1000, dtype=dtype), torch.arange(4)) for _ in range(3)]
    with opened(model, loss, shards, responders=3) as pool:
        compare_step(pool, model, shards, rtol=tolerance, atol=tolerance)
    assert pool.records[-1].bytes_received == pytest.approx(3 * width * 10_010, rel=0.01)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("scheme", ["adaptive", "uncoded"])
def test_a_workers_memory_does_not_grow_with_its_shards(host, tmp_path, scheme):
    model = nn.Linear(3000, 3000)  # Too large for the allocator to keep.

    def noting(model, shard):
        with (tmp_path / "heap").open("a") as file:
            print(_processes.heap(psutil.Process()), file=file)
        return model(shard).sum()

    with linsep.TorchPool(model, noting, torch.ones(8, 3000), 1, scheme=scheme, share=host) as pool:
        pool.backward()
    heaps = np.loadtxt(tmp_path / "heap")
    assert heaps[7] - heaps[2] < 2 * model.weight.nbytes


def test_hooks_sparse_gradients_and_complex_parameters(opened):
    model = nn.ModuleList([nn.Embedding(6, 2, sparse=True), nn.Linear(2, 1, dtype=torch.cfloat)])
    twin, shards = copy.deepcopy(model), torch.tensor([[0, 1], [1, 4], [4, 4]])

    def mixed(model, tokens):
        return model[1](model[0](tokens) * 1j).abs().sum()

    for one in model, twin:
        one[1].bias.register_hook(lambda gradient: gradient * 3)
    with opened(model, mixed, shards) as pool:
        pool.backward()
    serial_backward(twin, mixed, shards, 0)
    twin[0].weight.grad = twin[0].weight.grad.coalesce()
    torch.testing.assert_close(gradients(model), gradients(twin))


@pytest.mark.parametrize(("scheme", "m"), [("adaptive", 1), ("aligned", 2)])
def test_a_sparse_gradient_lists_the_places_that_were_used_even_if_they_get_0(opened, scheme, m):
    model = nn.Embedding(6, 5, sparse=True)
    model.table = nn.Parameter(torch.randn(1, 7))
    twin, shards = copy.deepcopy(model), torch.tensor([[0], [2], [4]])

    def skipping_0(model, tokens):
        entries = model.table.gather(1, tokens[None], sparse_grad=True)
        return (model(tokens).square().sum() + entries.sum()) * (tokens > 0)

    with opened(model, skipping_0, shards, scheme=scheme, m=m) as pool:
        pool.backward()
    serial_backward(twin, skipping_0, shards, 0)
    assert model.weight.grad.coalesce().indices().tolist() == [[0, 2, 4]]
    for ours, theirs in zip(model.parameters(), twin.parameters(), strict=True):
        torch.testing.assert_close(ours.grad, theirs.grad.coalesce())


def test_a_shard_that_requires_a_gradient_is_warned_of(opened):
    shards = [{"features": row} for row in nn.Linear(2, 2)(torch.ones(3, 2))]
    with pytest.warns(linsep.LinsepWarning, match="a shard holds a tensor that requires"):
        opened(nn.Linear(2, 1), lambda model, shard: model(shard["features"]), shards).close()


def test_autocast_around_the_call_reaches_the_workers(opened):
    model = nn.Linear(1, 1)

    def bits(model, shard):
        return (result := model(shard)).float().sum() * 0 + torch.finfo(result.dtype).bits

    with opened(model, bits, torch.ones(3, 1)) as pool:
        with torch.autocast("cpu", torch.bfloat16):
            assert pool.backward() == pytest.approx(16)
        assert pool.backward() == pytest.approx(32)


OUTSIDE = nn.Parameter(torch.ones(3))


def reaching_outside(model, shard):
    return loss(model, shard) + OUTSIDE.sum()


def renormalising(model, shard):
    F.embedding(shard[1], model[3].weight, max_norm=0.1)
    return loss(model, shard)


@pytest.mark.filterwarnings("ignore::linsep.LinsepWarning")
@pytest.mark.parametrize(
    ("bad", "named"),
    [
        (lambda model, shard: loss(model, shard).item(), "got float"),
        (lambda model, shard: model(shard[0]), r"got shape \(8, 10\)"),
        (lambda model, shard: loss(model, shard) * torch.nan, "finite"),
        (lambda model, shard: loss(model, shard).detach(), "no gradient"),
        (reaching_outside, "first argument"),
        (renormalising, r"3\.weight"),
    ],
)
def test_a_loss_that_cannot_be_right_is_refused_and_changes_nothing(opened, bad, named):
    model, shards = problem()
    with opened(model, bad, shards) as pool, pytest.raises(linsep.ComputeError, match=named):
        pool.backward()
    assert set(gradients(model).values()) == {None}


def test_a_generator_that_would_repeat_itself_is_warned_of(opened):
    model, shards = problem()
    generator = np.random.default_rng(0)
    with pytest.warns(linsep.LinsepWarning, match=r"linsep\.rng"):
        opened(model, lambda m, s: loss(m, s) * generator.random(), shards).close()


@pytest.mark.parametrize(
    ("changed", "named"),
    [
        ({"model": print}, "model"),
        ({"model": nn.LazyLinear(2)}, "lazy"),
        ({"loss": 3}, "loss"),
        ({"shards": []}, "shards"),
        ({"shards": 4}, "shards"),
        ({"shards": {"a": 1}}, "shards"),
        ({"weights": [1]}, "weights"),
        ({"weights": [1, -1]}, r"weights\[1\]"),
        ({"weights": [0, 0]}, "weights"),
    ],
)
def test_bad_arguments_are_named(changed, named):
    arguments = {"model": nn.Linear(1, 1), "loss": loss, "shards": [1, 2], "workers": 2}
    with pytest.raises(linsep.InputError, match=named):
        linsep.TorchPool(**arguments | changed)


def test_linsep_loads_no_torch():
    program = "from linsep import *; import sys; plan([1], 1); print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


@pytest.mark.parametrize("in_place", [False, True])
def test_a_write_to_a_parameters_data_is_refused(host, in_place):
    def constrained(model, shard):
        weight = model[0].weight
        if in_place:
            weight.data.clamp_(-0.1, 0.1)
        else:
            weight.data = torch.renorm(weight.data, 2, 0, 0.1)
        return loss(model, shard)

    model, shards = problem()
    pool = linsep.TorchPool(model, constrained, shards, 3, share=host)
    with pool, pytest.raises(linsep.ComputeError, match=r"wrote to 0\.weight"):
        pool.backward()

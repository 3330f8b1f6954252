import json
from dataclasses import replace

import pytest

from linsep._cli.main import run
from linsep.coding import _verify
from linsep.coding._code import Code
from linsep.coding._schemes import SCHEMES, rowwise


def report(capsys, *arguments, status=0):
    assert run(["verify", *map(str, arguments), "--json"]) == status
    return json.loads(capsys.readouterr().out)


def test_every_parameter_set_and_responder_set_is_counted(capsys):
    assert run(["verify", "--up-to", "3"]) == 0
    aligned, paper = capsys.readouterr().out.splitlines()
    # N·N(N + 1)/2 parameter sets for each N, on N·N·2^(N − 1) responder sets.
    assert (
        aligned == "aligned: 25 of 25 parameter sets passed in GF(2147483647), on 45 responder sets"
    )
    assert paper.startswith("paper: 15 of 15 ")


@pytest.mark.parametrize("field", ["real", "2147483647"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_passes(capsys, scheme, field):
    result = report(capsys, "--up-to", 4, "--group", 2, "--scheme", scheme, "--field", field)
    [each] = result["schemes"]
    assert result["passed"]
    assert (each["scheme"], each["failures"], each["skipped"]) == (scheme, [], [])
    assert each["checked"] >= 20


def test_a_sample_is_seeded_and_within_the_range(capsys):
    one, same, other = (
        _verify.sampled_sets(SCHEMES["paper"], range(21, 41), 1, 30, s) for s in (0, 0, 1)
    )
    assert one == same != other
    assert len(set(one)) == 30
    assert all(21 <= sizes.workers <= 40 and not SCHEMES["paper"].obstacle(sizes) for sizes in one)
    result = report(capsys, "--from", 7, "--up-to", 9, "--sample", 4)
    assert [each["checked"] for each in result["schemes"]] == [4, 4]
    result = report(capsys, "--up-to", 2, "--sample", 400, "--scheme", "aligned")
    assert result["schemes"][0]["checked"] == 7


def test_failures_are_named_and_not_hidden_by_a_fallback(capsys):
    assert run(["verify", "--up-to", "4", "--field", "2", "--scheme", "aligned"]) == 1
    assert "aligned FAILED at K=4 N=4 N_r=2 m=2 K_c=1: " in capsys.readouterr().out


def test_a_wrong_value_is_a_failure(capsys, monkeypatch):
    decode = Code.decode
    monkeypatch.setattr(Code, "decode", lambda code, replies: decode(code, replies) ^ 1)
    result = report(capsys, "--up-to", 2, "--scheme", "aligned", status=1)
    reasons = [failure["reason"] for failure in result["schemes"][0]["failures"]]
    assert len(reasons) == 7
    assert all("wrong value" in reason for reason in reasons)


def test_a_wrong_cost_is_a_failure(capsys, monkeypatch):
    monkeypatch.setitem(SCHEMES, "aligned", replace(SCHEMES["aligned"], build=rowwise.build))
    result = report(capsys, "--up-to", 2, "--scheme", "aligned", status=1)
    assert result["schemes"][0]["failures"][0]["reason"] == "it costs 4 instead of 2"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "--up-to"),
        ("--up-to 1000", "--up-to"),
        ("--up-to 3 --from 4", "--from"),
        ("--up-to 40 --group 40", "--group"),
        ("--up-to 3 --scheme auto", "scheme"),
        ("--up-to 3 --field fixed:bound=4", "--field"),
    ],
)
def test_bad_input(capsys, arguments, cause):
    assert run(["verify", *arguments.split()]) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert cause in error


def test_a_demand_of_too_low_a_rank_is_drawn_again(capsys):
    """Half of all 1 × 1 demands in GF(2) are zero."""
    for seed in "0123":
        assert (
            run(["verify", "--up-to", "1", "--field", "2", "--scheme", "aligned", "--seed", seed])
            == 0
        )

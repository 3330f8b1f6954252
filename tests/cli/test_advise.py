import json
import shlex
from pathlib import Path

import pytest

from linsep._cli.main import run

YE_ABBE = "--compute shifted-exp:shift=1.6,mean=1.25 --send shifted-exp:shift=6,mean=10"
# Its expected round for 8 workers, by numerical integration: by m, from 8 responders down to m.
EXPECTED = {
    1: [36.1138, 29.2288, 27.3351, 26.7469, 26.4574, 26.0891, 25.4172, 24.1063],
    2: [23.1036, 21.3994, 21.5369, 21.9114, 22.2099, 22.3189, 22.1405],
    3: [22.2604, 21.3697, 21.5749, 21.9095, 22.1707, 22.2772],
    4: [24.8036, 23.2793, 23.1114, 23.1862, 23.2611],
    5: [28.5800, 25.9827, 25.2862, 25.0141],
    6: [32.8664, 29.0745, 27.7904],
    7: [37.3977, 32.3759],
    8: [42.0638],
}
LLM_TRACE = Path(__file__).parents[3] / "shared/data/llm_training_trace.csv"


@pytest.fixture
def advise(tmp_path, monkeypatch, capsys):
    """Run the command beside a trace in which one of three workers takes 5 s, the others 3 s."""
    monkeypatch.chdir(tmp_path)
    rows = (f"{r},{n},{5 if n == r else 3}\n" for r in range(3) for n in range(3))
    Path("steps.csv").write_text("round,worker,seconds\n" + "".join(rows))

    def advise(arguments, status=0):
        assert run(["advise", *shlex.split(arguments)]) == status
        printed = capsys.readouterr()
        if status:
            assert printed.out == ""
            return printed.err
        return json.loads(printed.out) if "--json" in arguments else printed.out

    return advise


def test_the_runtime_model_within_one_percent(advise):
    choices = advise(f"--workers 8 {YE_ABBE} --json")
    expected = {(8 - n, m): mean for m, means in EXPECTED.items() for n, mean in enumerate(means)}
    means = {(choice["responders"], choice["m"]): choice["mean"] for choice in choices}
    assert len(choices) == 36
    assert means == pytest.approx(expected, rel=0.01)
    assert list(means.values()) == sorted(means.values())
    assert next(iter(means)) == (7, 3)


def test_every_key_of_a_choice(advise):
    choices = advise(
        "--workers 10 --datasets 20 --demands 3 --compute 1 --message-size 1MB "
        "--master-rate 8Mbit/s --rounds 20 --json"
    )
    assert next(choice for choice in choices if (choice["responders"], choice["m"]) == (7, 2)) == {
        "scheme": "aligned",
        "responders": 7,
        "m": 2,
        "mean": 10 + 7,
        "p99": 10 + 7,
        "standard_error": 0,
        "failed": 0,
        "coded": True,
        "datasets_per_worker": 10,
        "cost": 7,
        "backups": None,
        "rounds": 20,
        "searched": False,
    }


def test_ten_thousand_workers(advise):
    best, *others = advise(f"--workers 10000 {YE_ABBE} --rounds 20 --json")
    assert (best["responders"], best["m"], best["searched"]) == (10_000, 3, True)
    assert [choice["m"] for choice in others if not choice["coded"]] == [1]


def test_the_seed_fixes_the_draws(advise):
    first, again, other = (advise(f"--workers 3 {YE_ABBE} --rounds 9 --seed {s}") for s in "112")
    assert first == again != other


def test_a_time_that_is_not_finite_is_null(advise):
    last = advise("--workers 2 --stragglers crash:workers=0 --compute 1 --rounds 5 --json")[-1]
    assert (last["mean"], last["p99"], last["failed"]) == (None, None, 1)


@pytest.mark.parametrize(
    ("arguments", "verdict"),
    [
        (
            "--workers 4 --compute 1 --stragglers random:count=1,delay=9",
            "Use --responders 3 -m 1, for a mean round of 2 s: 80.0% less than uncoded.",
        ),
        (
            "--workers 4 --compute 1 --worker-rate 1MB/s,1MB/s,1MB/s,1kB/s --message-size 1MB",
            "Use --responders 3 -m 1, for a mean round of 3 s: 99.7% less than uncoded.",
        ),
        (
            "--trace steps.csv",
            "Do not code: use --scheme uncoded, for a mean round of 5 s. "
            "The next best, aligned, takes 6 s.",
        ),
        (
            "--trace steps.csv --trace-is delay --compute 1",
            "Use --responders 2 -m 1, for a mean round of 5 s: 16.7% less than uncoded.",
        ),
        (
            "--workers 4 --stragglers 1",
            "Do not code: use --scheme uncoded, for a mean round of 1 s. Nothing else is faster.",
        ),
        ("--workers 1 --send 2", "Do not code: use --scheme uncoded, for a mean round of 2 s."),
        (
            "--workers 4 --compute 1 --stragglers crash:workers=0,round=15",
            "Use --responders 3 -m 1, for a mean round of 2 s. Uncoded fails in 50% of the rounds.",
        ),
        ("--workers 2 --stragglers crash:workers=0,1", "Every choice fails in every round."),
        ("--workers 2 --send pareto:scale=1,shape=0.5", "No choice has a finite mean round time."),
    ],
)
def test_the_verdict_comes_first_and_uncoded_is_always_shown(advise, arguments, verdict):
    text = advise(f"{arguments} --rounds 30 --schemes aligned")
    assert text.splitlines()[0] == verdict
    assert text.count("\nuncoded ") == 1


@pytest.mark.parametrize(
    ("faults", "uncertain"),
    [
        ("stall:every=300s,duration=30s", True),
        ("stall:every=100ms,duration=10ms + kill:every=300s", True),
        ("stall:every=100ms,duration=10ms", False),
        ("throttle:workers=0,share=0.5", False),
    ],
)
def test_a_sample_too_short_for_its_faults_is_said_first(advise, faults, uncertain):
    text = advise(
        f"--workers 4 --compute 10ms --stragglers '{faults}' --rounds 50 --schemes aligned"
    )
    assert text.startswith("This advice is uncertain.") == uncertain
    assert ("too short" in text.splitlines()[0]) == uncertain
    assert not (uncertain and "Do not code" in text)


def test_a_gain_of_next_to_nothing_is_not_recommended(advise):
    text = advise("--workers 4 --compute 1 --stragglers fixed:workers=0,delay=1.01 --rounds 20")
    assert text.splitlines()[0] == (
        "Do not code: use --scheme uncoded, for a mean round of 2.01 s. "
        "Nothing else is even 2% faster."
    )


def test_backups_and_repetition_are_ranked_with_the_codes(advise):
    # One of each pair is slow: a pair needs two datasets' time, and a code must hold three.
    arguments = "--workers 4 --compute 1 --stragglers fixed:workers=0,2,delay=9 --rounds 20"
    choices = advise(f"{arguments} --json --schemes aligned,repetition,Backup")
    best = {choice["scheme"]: choice["mean"] for choice in reversed(choices)}
    assert best == pytest.approx({"uncoded": 10, "aligned": 3, "repetition": 2, "backup": 2})
    assert [choice["mean"] for choice in choices] == sorted(choice["mean"] for choice in choices)
    text = advise(arguments)
    assert text.startswith("Use --scheme repetition --responders 3 -m 1, for a mean round of 2 s")
    assert all(f"\n{name} " in text for name in ("aligned", "backup", "adaptive", "partial"))
    assert "linsep.Backups(copies=1, quantile=0.5, multiplier=1.0)" in advise(
        f"{arguments} --schemes backup"
    )
    assert "adaptive" in {choice["scheme"] for choice in advise(f"{arguments} --lasting --json")}


@pytest.mark.skipif(
    not LLM_TRACE.exists(), reason="the LLM training trace is not in the repository"
)
def test_coding_does_not_pay_on_the_llm_trace(advise):
    slowest = {}
    for line in LLM_TRACE.read_text().split()[1:]:
        step, _, seconds = line.split(",")
        slowest[step] = max(slowest.get(step, 0), float(seconds))
    best = advise(f"--trace {shlex.quote(str(LLM_TRACE))} --json")[0]
    assert (best["responders"], best["coded"]) == (32, False)
    assert best["mean"] == pytest.approx(sum(slowest.values()) / len(slowest))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--compute 1", "--workers must be given"),
        ("--workers 4", "some time above 0"),
        ("--workers 4 --compute 0", "some time above 0"),
        ("--workers 0 --compute 1", "--workers must be from 1 to 50,000; got 0"),
        ("--workers 1000000000 --compute 1", "--workers must be from 1 to 50,000"),
        ("--workers 4 --compute 1 --datasets 0", "--datasets must be from 1"),
        ("--workers 4 --compute 1 --demands 5", "--demands must be from 1 to 4; got 5"),
        ("--workers 4 --compute 1 --rounds 0", "--rounds must be from 1 to 5,000,000"),
        ("--workers 4 --compute 1e300", "times must be at most"),
        ("--workers 4 --send paretto:scale=1", "--send: unknown model 'paretto'; did you mean"),
        ("--workers 4 --compute crash:workers=1", "compute must be finite"),
        ("--workers 4 --stragglers fixed:workers=4,delay=1", "from 0 to 3; got 4"),
        ("--workers 4 --master-rate 1Gbit/s", "--message-size must be given"),
        ("--workers 4 --worker-rate fast --message-size 1MB", "--worker-rate must be a rate"),
        ("--workers 4 --worker-rate 1,2 --message-size 1MB", "got 2 rates"),
        ("--workers 4 --compute 1 --schemes bakup", "did you mean 'backup'"),
        ("--workers 101 --compute 1 --stragglers kill:every=9", "at most 100 workers"),
        ("--trace absent.csv", "absent.csv"),
        ("--run .", "not a folder of `linsep bench`"),
        ("--trace steps.csv --run .", "only one of"),
        ("--trace steps.csv --cell 0", "--cell needs --run"),
        ("--workers 4 --compute 1 --trace-is delay", "--trace-is needs --trace"),
    ],
)
def test_bad_input_is_one_line(advise, arguments, cause):
    (line,) = advise(arguments, status=2).splitlines()
    assert cause in line

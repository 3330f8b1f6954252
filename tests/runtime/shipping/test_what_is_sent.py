"""Only what a job needs leaves the driver, and a cluster gets no variable unasked."""

import os
import pickle
import subprocess
import sys
import textwrap
import types

import numpy as np
import pytest

import linsep
from linsep.runtime._shipping.sealed import seal
from linsep.runtime._shipping.user_code import collect

pytestmark = pytest.mark.filterwarnings("error::linsep.LinsepWarning")

ELSEWHERE = """
import pickle, sys
code, function = pickle.load(sys.stdin.buffer)
code.install()
print(function.open()(1, None))
"""


def sent(function, **options):
    return pickle.dumps((collect([function], [], remote=True, **options), seal(function)))


def on_another_node(job, folder, **variables):
    command = [sys.executable, "-c", ELSEWHERE]
    done = subprocess.run(command, input=job, env=variables, cwd=folder, stdout=subprocess.PIPE)
    return done.stdout.decode().strip()


def test_values_and_modules_that_the_job_cannot_reach_stay_at_home(project, monkeypatch):
    monkeypatch.setenv("API_TOKEN", "secret-variable")
    project.load(unrelated="PASSWORD = 'secret-module'")
    config = project.load(config="SCALE = KEY = None")
    model = project.load(
        model="""
        import config
        from os import environ
        def upload(): return config.KEY, DATA
        def f(d, x): return d * config.SCALE * ("UNSET" not in environ)
        """
    )
    config.SCALE, config.KEY, model.DATA = "needed-value", "secret-value", np.ones(10**6)
    job = sent(model.f)
    assert b"needed-value" in job
    assert b"secret" not in job
    assert len(job) < 20_000


def test_a_cluster_gets_the_variables_asked_for_and_keeps_its_own(project, tmp_path, monkeypatch):
    model = project.load(model="import os\ndef f(d, x): return os.getenv('A'), os.getenv('B')")
    monkeypatch.setenv("A", "driver's")
    with pytest.warns(linsep.LinsepWarning, match=r"env=\['A'\]"):
        sent(model.f)
    assert on_another_node(sent(model.f, env=["A"]), tmp_path, B="b") == """("driver's", 'b')"""
    assert on_another_node(sent(model.f, env={"A": "a"}), tmp_path) == "('a', None)"


@pytest.mark.parametrize("env", ["HOME", 3, ["NOT_SET_ANYWHERE"], [1], {"A": 1}, {"A=": "b"}])
def test_a_bad_env_is_refused(env):
    with pytest.raises(linsep.InputError, match="env"):
        collect([], [], remote=True, env=env)


def test_a_node_without_the_folder_needs_no_file(project, tmp_path, monkeypatch):
    model = project.load(
        kit__early="SCALE = 1",
        kit__late="from . import early\nTWICE = 2 * early.SCALE",
        model="import kit.early\ndef f(d, x):\n from kit.late import TWICE\n return TWICE",
    )
    model.kit.early.SCALE = 10
    monkeypatch.chdir(project.folder)
    job = sent(model.f)
    project.folder.rename(tmp_path / "moved")
    assert on_another_node(job, tmp_path) == "20"


def test_a_package_installed_from_a_folder_is_the_users_own(tmp_path, monkeypatch):
    site = tmp_path / "site-packages"
    (site / "mine-1.dist-info").mkdir(parents=True)
    (site / "mine-1.dist-info" / "direct_url.json").write_text('{"dir_info": {}}')
    (site / "mine-1.dist-info" / "RECORD").write_text("mine.py,,\n")
    (site / "mine.py").write_text("SCALE = 1\ndef f(d, x): return SCALE")
    monkeypatch.syspath_prepend(site)
    monkeypatch.setitem(sys.modules, "mine", mine := __import__("mine"))
    mine.SCALE = 10
    assert on_another_node(sent(mine.f), tmp_path) == "10"


def test_a_mapped_file_goes_by_its_name(project, tmp_path):
    np.save(tmp_path / "big.npy", np.arange(10**6))
    model = project.load(model="DATA = None\ndef f(d, x): return DATA[-1]")
    model.DATA = np.load(tmp_path / "big.npy", mmap_mode="r")
    assert len(job := sent(model.f)) < 20_000
    assert on_another_node(job, tmp_path) == "999999"


def test_an_import_by_a_computed_name_is_warned_of(project):
    model = project.load(model="import importlib\ndef f(d, x): return importlib.import_module(x)")
    with pytest.warns(linsep.LinsepWarning, match="computed name"):
        sent(model.f)


def test_the_environment_itself_is_never_copied():
    assert seal({"variables": os.environ}).open()["variables"] is os.environ


@pytest.mark.slow
def test_the_usual_ways_to_write_a_module_arrive_without_a_warning(project, tmp_path):
    model = project.load(
        model="""
        from __future__ import annotations
        import abc, collections, contextlib, ctypes, dataclasses, enum, functools, logging, re
        import numba, numpy as np, pydantic, typing
        from scipy.stats import norm
        T = typing.TypeVar("T")
        LOG, WORD, COUNTS = logging.getLogger(__name__), re.compile("a+"), collections.Counter()
        SCALE = 1
        class Options(pydantic.BaseModel):
            kind: typing.ClassVar[int] = 1
            rate: float = 1
            @pydantic.field_validator("rate")
            @classmethod
            def scaled(cls, rate): return rate * SCALE
            def twice(self): return 2 * self.rate * self.kind
        class Shape(abc.ABC, typing.Generic[T]):
            @abc.abstractmethod
            def area(self): ...
            @functools.cached_property
            def double(self): return 2 * self.area()
        class Square(Shape[int]):
            def area(self): return SCALE
        class Sized(typing.Protocol):
            def area(self): ...
        class Row(typing.TypedDict):
            a: int
        class Bits(enum.IntFlag):
            A, B = 1, 2
        class Name(enum.StrEnum):
            A = enum.auto()
            def scale(self): return SCALE
        class Pair(ctypes.Structure):
            _fields_ = [("a", ctypes.c_int)]
        class Failed(Exception): pass
        @dataclasses.dataclass(slots=True, order=True)
        class Slotted:
            a: int = 1
        class Meta(type):
            def __call__(cls): return SCALE
        class Odd(metaclass=Meta): pass
        OPTIONS = Options()
        @contextlib.contextmanager
        def scaled(): yield SCALE
        @numba.njit
        def compiled(d): return d * SCALE
        @np.vectorize
        def each(d): return d * SCALE
        @np.errstate(all="ignore")
        def f(d, x):
            LOG.debug((Sized, Failed))
            with scaled() as scale:
                return [
                    scale, compiled(d), int(each(d)), Shape.__subclasses__()[0]().double, Odd(),
                    OPTIONS.twice(), Options(rate=2).rate, Name.A.scale(), (Bits.A | Bits.B).value,
                    Pair(3).a, Row(a=1), Slotted() < Slotted(2), COUNTS["a"], WORD.pattern,
                    float(norm.cdf(0)),
                ]
        """
    )
    model.SCALE, model.Options.kind, model.OPTIONS.rate, model.COUNTS["a"] = 10, 3, 5, 7
    assert on_another_node(sent(model.f), tmp_path) == str(model.f(1, None))


def test_settings_that_a_cached_function_keeps_arrive(project, tmp_path):
    model = project.load(
        model="""
        import functools
        OFFSET = 0
        class Settings:
            scale = 1
        class Special:
            def weight(self): return self.scale + OFFSET
        @functools.cache
        def settings(): return Settings()
        def f(d, x): return d * settings().part.weight()
        """
    )
    model.settings().part = model.Special()
    model.settings().part.scale, model.OFFSET = 10, 5
    assert on_another_node(sent(model.f), tmp_path) == "15"


def test_a_script_may_cache_its_functions_and_methods(tmp_path):
    script = {"__name__": "__main__"}
    exec(
        "import functools\n"
        "@functools.cache\n"
        "def fib(n): return n if n < 2 else fib(n - 1) + fib(n - 2)\n"
        "class A:\n"
        "    @functools.lru_cache(8)\n"
        "    def two(self): return 2\n"
        "def f(d, x): return fib(80) * A().two()",
        script,
    )
    assert on_another_node(sent(script["f"]), tmp_path) == str(2 * 23416728348467685)


def script_or_module(project, text, name):
    if name != "__main__":
        return project.load(model=text)
    exec(textwrap.dedent(text), vars(script := types.ModuleType(name)))
    return script


@pytest.mark.parametrize("name", ["__main__", "model"])
def test_enum_members_caches_and_cached_properties_arrive_as_they_are(project, tmp_path, name):
    text = """
        import enum, functools
        class Planet(enum.Enum):
            EARTH = 5, 6
            def __init__(self, mass, radius): self.mass, self.radius = mass, radius
        class Box:
            side = 1
            @functools.cached_property
            def area(self): return self.side ** 2
        @functools.lru_cache(4, typed=True)
        def part(key, *, unit): return [0]
        @functools.cache
        def named(name, size=1): return Box()
        def f(d, x):
            boxes = named("a"), named("a", size=2), named(("a",)), named("new")
            parts = [part(key, unit="m") for key in (1, 1.0)]
            return Planet.EARTH.mass, Planet.EARTH.radius, [box.area for box in boxes], parts
        """
    model = script_or_module(project, text, name)
    model.Planet.EARTH.mass = 50
    model.named("a").side, model.named("a", size=2).side, model.named(("a",)).side = 2, 3, 4
    model.part(1.0, unit="m")[0] = 7
    assert on_another_node(sent(model.f), tmp_path) == "(50, 6, [4, 9, 16, 1], [[0], [7]])"


@pytest.mark.parametrize("name", ["__main__", "model"])
def test_dispatching_functions_and_cached_class_methods_arrive(project, tmp_path, name):
    text = """
        import functools
        @functools.singledispatch
        def size(value): return 0
        class Shape:
            @functools.singledispatchmethod
            def scale(self, value): return 2
            @classmethod
            @functools.cache
            def usual(cls): return cls()
        def f(d, x): return size(Shape.usual()) * Shape().scale(d)
        """
    model = script_or_module(project, text, name)
    model.size.register(model.Shape, lambda shape: shape.side)
    model.Shape.usual().side = 5
    assert model.f(1, None) == 10
    assert on_another_node(sent(model.f), tmp_path) == "10"


def test_a_large_cache_stays_behind_and_is_named_if_its_results_can_change(project):
    model = project.load(
        model="""
        import functools
        import numpy as np
        @functools.cache
        def load(k): return np.zeros(k)
        @functools.cache
        def square(k): return k * k
        def f(d, x): return load(d) + square(d)
        """
    )
    assert sum(map(model.square, range(5000)))
    sent(model.f)
    for argument in 10**6, range(2):
        model.load.cache_clear(), model.load(argument)
        with pytest.warns(linsep.LinsepWarning, match="results that load has cached"):
            assert len(sent(model.f)) < 10**5


@pytest.mark.parametrize(
    ("use", "named"),
    [
        ("[d.count(word) for word in WORDS]", "WORDS"),
        ("dict(zip(d, WORDS))", "WORDS"),
        ("[*Vocabulary.shared]", "shared"),
        ("list(enumerate(VOCABULARY.own))", "own"),
        ("[word for word in d if word in WORDS]", None),
        ("list(sorted(WORDS)), len(WORDS), [n for n in DIGITS]", None),
    ],
)
def test_going_through_a_set_of_text_is_warned_of(project, recwarn, use, named):
    model = project.load(
        model=f"""
        WORDS, DIGITS = set("abc"), set(range(10))
        class Vocabulary:
            shared = frozenset("abc")
            def __init__(self): self.own = set("abc")
        VOCABULARY = Vocabulary()
        def f(d, x): return {use}
        """
    )
    sent(model.f)
    assert [str(one.message).split("; ")[-1] for one in recwarn] == [f"use sorted({named})"] * bool(
        named
    )


def test_hashing_is_warned_of_unless_it_only_makes_a_key(project):
    model = project.load(
        model="""
        class Key:
            def __hash__(self): return hash("key")
        def keyed(d, x): return len({Key()})
        def bucket(d, x): return hash(d) % 8
        """
    )
    sent(model.keyed)
    with pytest.warns(linsep.LinsepWarning, match="bucket calls hash"):
        sent(model.bucket)

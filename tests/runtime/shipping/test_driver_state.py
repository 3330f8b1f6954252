"""Workers compute with what is in the driver's memory when the pool opens."""

import collections
import decimal
import importlib
import os
import pickle
import shutil
import sys
import threading
import types

import numpy as np
import pytest

import linsep
from linsep.runtime._shipping.sealed import seal

pytestmark = pytest.mark.filterwarnings("error::linsep.LinsepWarning")


@pytest.mark.parametrize(
    "model",
    [
        "import config\ndef f(d, x): return d * config.SCALE",
        "from config import scale\ndef f(d, x): return d * scale()",
        "import config\ndef f(d, x): return d * getattr(config, 'scale'.upper())",
        "import config\nclass A:\n c = config\ndef f(d, x): return d * A.c.SCALE",
        "from config import TABLE\ndef f(d, x): return d * TABLE['scale']",
        "from config import Settings\ndef f(d, x): return d * Settings().scale",
        "from config import cached\ndef f(d, x): return d * cached()",
        "from config import dispatched\ndef f(d, x): return d * dispatched(1)",
        "from config import by_name\ndef f(d, x): return d * by_name('SCALE')",
        "def f(d, x):\n import config as c\n return d * c.SCALE",
        "def f(d, x):\n import config as c\n return d * vars(c)['SCALE']",
        "def f(d, x):\n from config import SCALE\n return d * SCALE",
        "def f(d, x):\n from kit.unloaded import TWICE\n return d * TWICE / 2",
        "import sys, config\ndef f(d, x): return d * sys.modules['config'].SCALE",
        "import importlib\ndef f(d, x): return d * importlib.import_module('config').SCALE",
    ],
)
def test_a_setting_is_found_however_the_function_reads_it(project, total, model):
    config = project.load(
        kit__unloaded="import config\nTWICE = 2 * config.SCALE",
        config="""
        import functools
        SCALE, TABLE = 1, {"scale": 1}
        class Settings:
            scale = 1
        def scale(): return SCALE
        def by_name(name): return globals()[name]
        @functools.cache
        def cached(): return SCALE
        @functools.singledispatch
        def dispatched(value): return 0
        @dispatched.register
        def _(value: int): return SCALE
        """,
    )
    config.SCALE = config.TABLE["scale"] = config.Settings.scale = 10
    assert total(project.load(model=model).f) == 30


def test_patched_functions_methods_defaults_and_deletions_arrive(project, total):
    model = project.load(
        model="""
        OFFSET = 5
        class Base:
            def weight(self): return 100
        class Child(Base):
            def weight(self): return 1
            def bias(self): return 0
        def g(d): return d
        def f(d, x, power=1):
            return g(d) ** power * Child().weight() + Child().bias() + globals().get("OFFSET", 0)
        """
    )
    plain = model.g
    model.g = lambda d: plain(d) + 1
    model.f.__defaults__ = (2,)
    model.Child.bias = lambda self: 7
    del model.Child.weight, model.OFFSET
    assert total(model.f) == model.f(1, None) + model.f(2, None) == 1314


SHAPES = """
    import dataclasses, enum, typing
    class Mode(enum.Enum):
        FAST = 2
    class Point(typing.NamedTuple):
        a: float
        b: float = 3
    class Base:
        __slots__ = ("unit",)
        def size(self): return 5
    @dataclasses.dataclass(frozen=True)
    class Box(Base):
        side: float = 7
        tags: list = dataclasses.field(default_factory=list)
        def size(self): return super().size() * self.side + len(self.tags)
    BOX = Box()
    def f(d, x): return d * Mode.FAST.value * Point(1).b * BOX.size() * isinstance(BOX, Base)
"""


@pytest.mark.parametrize(
    "edited",
    [
        SHAPES.replace("2", "4").replace("3", "6").replace("5", "8").replace("7", "9"),
        SHAPES.replace("b: float", "c: float").replace('"unit"', '"other"'),
        "def f(:",
        "raise SystemExit",
        None,
    ],
    ids=["values", "fields", "half written", "raising", "removed"],
)
def test_an_edit_since_the_import_changes_nothing(project, total, edited):
    model = project.load(model=SHAPES)
    if edited is None:
        shutil.rmtree(project.folder)
    else:
        project.write(model=edited)
    assert total(model.f) == 3 * 2 * 3 * 35


def test_pools_from_before_and_after_a_reload_take_turns(project, opened):
    job = project.load(
        helper="def g(d): return d", job="from helper import g\ndef f(d, x): return g(d)"
    )
    old = job.f
    with opened(job.f) as first:
        project.write(helper="def g(d): return d * 200")
        importlib.reload(sys.modules["helper"])
        with opened(job.f) as half_reloaded:
            importlib.reload(job)
            with opened(job.f) as reloaded, opened(old) as kept:
                pools = [first, reloaded, half_reloaded, kept] * 2
                assert [round(pool.run().value[0]) for pool in pools] == [3, 600, 3, 600] * 2


def test_pools_with_different_settings_take_turns(project, opened):
    config = project.load(config="SCALE = 1")

    class Local:
        scale = 1

    def f(d, x):
        import config

        return d * config.SCALE * Local.scale

    with opened(f) as first:
        config.SCALE, Local.scale = 10, 7
        with opened(f) as second:
            config.SCALE = 1000
            assert [round(pool.run().value[0]) for pool in [first, second] * 2] == [3, 210] * 2


def test_each_pool_has_its_folder_and_variables(opened, tmp_path, monkeypatch):
    def f(d, x):
        variables = float(os.environ.get("ADDED", 0)) + float(os.environ.get("REMOVED", 0))
        return [np.load("w.npy"), variables]

    for name, weight in ("a", 1), ("b", 50):
        (tmp_path / name).mkdir()
        np.save(tmp_path / name / "w.npy", weight)
    monkeypatch.chdir(tmp_path / "a")
    monkeypatch.setenv("REMOVED", "3")
    with opened(f) as first:
        monkeypatch.chdir(tmp_path / "b")
        monkeypatch.delenv("REMOVED")
        monkeypatch.setenv("ADDED", "40")
        with opened(f) as second:
            for _ in range(2):
                np.testing.assert_allclose(first.run().value[0], [2, 6])
                np.testing.assert_allclose(second.run().value[0], [100, 80])


def test_a_lazy_import_finds_the_folder_of_its_own_pool(opened, tmp_path, monkeypatch):
    def f(d, x):
        from lazily_imported import SCALE

        return d * SCALE

    pools = []
    for scale in 1, 50:
        (folder := tmp_path / str(scale)).mkdir()
        (folder / "lazily_imported.py").write_text(f"SCALE = {scale}")
        monkeypatch.syspath_prepend(folder)
        pools.append(opened(f))
        shutil.rmtree(folder)
    with pools[0], pools[1]:
        assert [round(pool.run().value[0]) for pool in pools * 2] == [3, 150] * 2


def test_a_module_without_a_file_arrives(total, monkeypatch):
    monkeypatch.setitem(sys.modules, "made_up", module := types.ModuleType("made_up"))
    exec("def f(d, x): return d * SCALE", vars(module))
    module.SCALE = 4
    assert total(module.f) == 12


def test_a_class_is_one_class_in_the_function_the_datasets_and_x(project, total):
    model = project.load(model="class Item:\n weight = 1\nMISSING = object()")
    model.Item.weight = 10

    class Local:
        pass

    def f(d, x):
        kinds = [type(part) for part in (*d[:2], *x[:2])]
        same = kinds == [model.Item, Local] * 2 and d[2] is x[2] is model.MISSING
        return same * x[0].weight

    items = model.Item(), Local(), model.MISSING
    assert total(f, items, [items] * 2) == 20


def test_code_that_only_x_leads_to_comes_with_its_settings(project, opened):
    model = project.load(
        layers="GAIN = 1\nclass Layer:\n def __call__(self, d): return d * GAIN",
        model="SHIFT = 0\ndef f(d, x): return x(d)\ndef shifted(d): return d + SHIFT",
    )
    layers = importlib.import_module("layers")
    layers.GAIN, model.SHIFT = 10, 100
    shutil.rmtree(project.folder)
    with opened(model.f) as pool:
        xs = [layers.Layer(), model.shifted, lambda d: d * layers.GAIN * 2] * 2
        assert [round(pool.run(x).value[0]) for x in xs] == [30, 203, 60] * 2


def test_what_an_import_does_to_a_library_still_happens(project, total):
    model = project.load(
        model="""
        import numbers, threading
        LOCK = threading.Lock()
        @numbers.Number.register
        class Amount: pass
        def f(d, x):
            with LOCK:
                return d * isinstance(Amount(), numbers.Number)
        """
    )
    assert total(model.f) == 3


@pytest.mark.parametrize(
    "made", ["Holder(threading.local())", "Forwarding({'a': 1})"], ids=["pickling", "opening"]
)
def test_a_value_that_cannot_travel_comes_from_the_import_with_a_warning(project, total, made):
    model = project.load(
        model=f"""
        import threading
        SCALE = 1
        class Holder:
            def __init__(self, held): self.held = held
            def scale(self): return SCALE
        class Forwarding(Holder):
            def __getattr__(self, name): return self.held[name]
        THING = {made}
        def f(d, x): return d * THING.scale()
        """
    )
    model.SCALE = 10
    with pytest.warns(linsep.LinsepWarning, match=r"model\.THING cannot be sent"):
        assert total(model.f) == 30


def test_a_value_that_neither_travels_nor_comes_from_the_import_is_refused(project, total):
    model = project.load(model="STATE = None\ndef f(d, x): return d * (STATE is None)")
    model.STATE = threading.local()
    with (
        pytest.warns(linsep.LinsepWarning),
        pytest.raises(linsep.ComputeError, match=r"model\.STATE"),
    ):
        total(model.f)


def test_an_object_imported_from_a_library_stays_the_librarys_own(project, total):
    model = project.load(
        model="""
        import random
        import numpy as np
        from random import seed
        draw = np.random.rand
        def f(d, x):
            seed(1), np.random.seed(2)
            return random.random() + draw()
        """
    )
    assert total(model.f) == round(2 * model.f(0, None), 6)


def test_a_class_that_comes_back_from_a_worker_is_the_original_unharmed(opened, tmp_path):
    seen = []

    class Pair(collections.namedtuple("Pair", "a b")):
        def note(self):
            seen.append(self)

    def f(d, x):
        (tmp_path / f"{os.getpid()}.part").write_bytes(pickle.dumps(seal(Pair)))
        (tmp_path / f"{os.getpid()}.part").replace(tmp_path / "class")
        return d

    with opened(f) as pool:
        pool.run()
    assert pickle.loads((tmp_path / "class").read_bytes()).open() is Pair
    Pair(1, 2).note()
    assert seen == [(1, 2)]


def test_what_the_driver_changed_after_an_import_wins(project, opened, monkeypatch):
    monkeypatch.setenv("LEVEL", "0")
    model = project.load(
        model="""
        import decimal, os
        os.environ["LEVEL"] = "1"
        def f(d, x): return [int(os.environ["LEVEL"]), decimal.getcontext().prec]
        """
    )
    monkeypatch.setenv("LEVEL", "2")
    with opened(model.f) as first, decimal.localcontext(prec=5), opened(model.f) as second:
        for _ in range(2):
            np.testing.assert_allclose(first.run().value[0], [4, 56])
            np.testing.assert_allclose(second.run().value[0], [4, 10])


def test_the_drivers_rules_for_arithmetic_hold_in_the_function_alone(opened):
    def f(d, x):
        try:
            logarithm = np.log(np.zeros(1))[0]
        except FloatingPointError:
            logarithm = -5
        return [logarithm, (decimal.Decimal(1) / 0).is_infinite(), d * 1e-310]

    with np.errstate(all="raise"), decimal.localcontext(traps=[]), opened(f) as pool:
        value = pool.run().value[0]
    np.testing.assert_allclose(value, [-10, 2, 3e-310])


def test_a_folder_that_has_left_the_search_path_is_not_searched(project, total, monkeypatch):
    def f(d, x):
        return any(folder.endswith("support") for folder in sys.path)

    assert total(f) == 2
    monkeypatch.setattr(sys, "path", [p for p in sys.path if not p.endswith("support")])
    assert total(f) == 0


def test_a_traceback_shows_the_users_file_and_line(project, total):
    model = project.load(model="def f(d, x):\n    return d / 0  # the culprit")
    with pytest.raises(linsep.ComputeError, match=r'model\.py", line 2, in f\n.*the culprit'):
        total(model.f)

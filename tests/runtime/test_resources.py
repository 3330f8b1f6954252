"""Workers fit where Ray itself would put them."""

import pytest
from programs import start

from linsep import InputError
from linsep.runtime._driver.arguments import needs
from linsep.runtime._ray.resources import room

NODE = {"CPU": 4, "GPU": 2, "lasers": 1}
FITS = [
    ({"CPU": 1.5}, 2),
    ({"GPU": 0.4}, 4),
    ({"GPU": 0.6}, 2),
    ({"GPU": 2}, 1),
    ({"lasers": 1 / 3}, 3),
    ({"CPU": 1.3, "GPU": 0.5}, 3),
]


@pytest.mark.parametrize(("wanted", "count"), [*FITS, ({"lasers": 0.1}, 10), ({"TPU": 0.5}, 0)])
def test_room(wanted, count):
    assert room(NODE, needs(0, wanted)) == count


@pytest.mark.parametrize(
    ("wanted", "named"),
    [({"gpu": 1.5}, "whole units"), ({"CPU": 1e-5}, "no less than 0.0001"), ({1: 1}, "names")],
)
def test_what_ray_would_refuse_is_refused_first(wanted, named):
    with pytest.raises(InputError, match=named):
        needs(0, wanted)


@pytest.mark.slow
def test_ray_runs_as_many_at_once_and_no_more(tmp_path):
    text = f"""
        import functools, os, pathlib, tempfile, time, ray
        from linsep.runtime._ray import placement, session
        ray.init = functools.partial(ray.init, num_cpus=4, num_gpus=2, resources=dict(lasers=1))

        @ray.remote
        def hold(folder):
            (folder / str(os.getpid())).touch()
            while folder.exists():
                time.sleep(0.02)

        with session.connected():
            for wanted, count in {FITS}:
                with tempfile.TemporaryDirectory(dir=".") as name:
                    folder, options = pathlib.Path(name), placement.actor_options(None, wanted)
                    calls = [hold.options(**options).remote(folder) for _ in range(count + 1)]
                    while len(os.listdir(folder)) < count:
                        time.sleep(0.02)
                    time.sleep(1)
                    print(len(os.listdir(folder)))
                    folder.rename(name + "-done")
                    for call in calls:
                        ray.cancel(call)
    """
    output, errors = start(tmp_path, text).communicate()
    assert output.split() == [str(count) for _, count in FITS], errors

"""Running a user's program in a process of its own."""

import os
import subprocess
import sys
import textwrap


def environment(folder, **variables):
    """A user's environment, with a second guard against Ray's cloud probe in its home."""
    home = folder / "home"
    home.mkdir(exist_ok=True)
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    clean = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    return {**clean, "HOME": str(home), **variables}


def start(folder, text, launcher=(sys.executable,), **variables):
    (folder / "program.py").write_text(textwrap.dedent(text))
    return subprocess.Popen(
        [*launcher, "program.py"],
        cwd=folder,
        env=environment(folder, **variables),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )

"""Following a tutorial as a reader would: save its files, and type its commands."""

import os
import re
import subprocess

from programs import environment


def follow(page, folder, programs):
    """Run a page in `folder`, with the folder `programs` first on the path.

    A block that starts with a file's name in a comment begins that file, and one without goes on
    with it. Output must hold what `print` promises in a comment, and each sentence that the page
    shows, with any numbers. Return how many lines were compared.
    """
    variables = environment(folder, PATH=f"{programs}{os.pathsep}{os.environ['PATH']}")
    expected, compared = [], 0
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
        if kind != "console":
            if name := re.match(r"# (\S+\.\w+)\n", block):
                file = folder / name[1]
            with file.open("a", encoding="utf-8") as stream:
                stream.write(block)
            expected += map(re.escape, re.findall(r"^ *print\(.*\)  # (.*)$", block, re.M))
            continue
        command, shown = re.fullmatch(r"\$ ((?:.*\\\n)*.*)\n((?s:.*))", block).groups()
        done = subprocess.run(
            command, shell=True, cwd=folder, env=variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        assert not re.search("warning", done.stderr, re.I), done.stderr
        expected += map(_with_any_numbers, re.findall(r"^.*\w\.$", shown, re.M))
        for line in expected:
            assert re.search(f"^{line}$", done.stdout, re.M), f"{line}\nis not in\n{done.stdout}"
        expected, compared = [], compared + len(expected)
    assert not expected, "the page's last program was never run"
    return compared


def _with_any_numbers(sentence):
    parts = re.split(r"\d+(?:[.,]\d+)*(?: m?s\b)?", sentence)
    return r"[\d.,]+(?: m?s)?".join(map(re.escape, parts))

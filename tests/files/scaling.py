"""Print how reading grows with the file. Needs Linux."""

import subprocess
import sys
import tempfile
from pathlib import Path

import openpyxl

CELLS = 200_000
MEASURE = """
import re, sys, time
import openpyxl
from linsep._files import read_dataset

def peak():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])

before, start = peak(), time.process_time()
read_dataset(sys.argv[1])
print(time.process_time() - start, peak() - before)
"""


def text(cell, separator, width=None):
    def write(path, cells):
        line = separator.join([cell] * (width or cells)) + "\n"
        path.write_text(line * (cells // (width or cells)))

    return write


def workbook(path, cells):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for _ in range(cells // 10):
        sheet.append([1.2345] * 10)
    book.save(path)


FORMS = {
    "plain CSV": text("1.2345", ",", 10),
    "semicolons and decimal commas": text("1,2345", ";", 10),
    "Unicode minus in every cell": text("−1.2345", ",", 10),
    "CSV in one long row": text("1.2345", ","),
    "workbook": workbook,
}


def measure(write, cells):
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "data"), cells)
        return map(float, subprocess.check_output([sys.executable, "-c", MEASURE, path]).split())


if __name__ == "__main__":
    print("| file | peak memory | growth | CPU time | growth |\n" + "| --- " * 5 + "|")
    for name, write in FORMS.items():
        (short, small), (seconds, memory) = measure(write, CELLS), measure(write, 10 * CELLS)
        print(
            f"| {name} | {memory / 1e6:.0f} MB | {memory / small:.1f}× | {seconds:.2f} s | "
            f"{seconds / short:.1f}× |"
        )

"""Which datasets the names in a demand mean, exactly or nearly."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from functools import cache
from pathlib import Path

from linsep._files import source
from linsep._files.cells import counts_from, key

Words = frozenset[str]


def aliases(datasets: list[Path]) -> dict[str, set[int]]:
    """Map each way to write a dataset's name to the datasets that it may mean."""
    found: dict[str, set[int]] = {}
    for k, dataset in enumerate(datasets):
        file, selector = source.split_selector(dataset)
        forms = [str(dataset), f"{dataset.parent.name}/{dataset.name}", dataset.name]
        for form in (*forms, selector or source.unpacked_name(file).name, _stem(dataset)):
            for alias in (key(form), loose(form)):
                found.setdefault(alias, set()).add(k)
    return found


def loose(name: str) -> str:
    """Return a key under which `Part 01` is `part_1`."""
    return " ".join(word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", key(name)))


def by_words(header: Sequence[str], datasets: list[Path]) -> list[int] | None:
    """Return each dataset's column if the header has what sets each apart, as `north` or `w2`."""
    if counts_from(header) == 0:  # pandas' numbering names nothing.
        return None
    columns = {words: column for column, words in enumerate(_apart(header))}
    wanted = _apart(_stems(datasets))
    if len(columns) < len(header) or columns.keys() != set(wanted):
        return None
    return [columns[words] for words in wanted]


def near(titles: Sequence[str], datasets: list[Path], *, numbers: bool = False) -> dict[int, int]:
    """Map the position of each title that resembles a dataset's name to that dataset.

    With `numbers`, a number that sets a dataset apart is enough, unless the titles only count.
    """
    stems = _stems(datasets)
    owners = {word: k for k, words in enumerate(_apart(stems)) for word in sorted(words)}
    lettered = [word for word in owners if not word.isdecimal()]
    shared = sorted(frozenset.intersection(*map(_words, stems)))
    own = [_words(title) for title in titles]
    digits = ["".join(filter(str.isdecimal, words)) for words in _apart(titles)]
    numbers = numbers and counts_from(digits) not in (0, 1)
    by_initial = {word[0]: owners[word] for word in lettered}
    if len(own) > 1 and sorted(map(key, titles)) == sorted(by_initial):
        return {place: by_initial[key(title)] for place, title in enumerate(titles)}

    resembled = cache(lambda word: _resembled(word, lettered))
    found = {}
    for place, words in enumerate(own):
        letters = sorted(word for word in words.difference(shared) if not word.isdecimal())
        meant = [match for word in letters if (match := resembled(word))]
        if numbers or any(_resembled(word, shared) for word in words if not word.isdecimal()):
            meant += sorted(word for word in words if word.isdecimal() and word in owners)
        if meant:
            found[place] = owners[meant[0]]
    return found


def by_number(numbers: Sequence[str], datasets: list[Path]) -> set[int]:
    """Return the datasets that these numbers set apart, as 21 does `sales21.csv`."""
    return {k for k, words in enumerate(_apart(_stems(datasets))) if words.intersection(numbers)}


def exactly(titles: Sequence[str], datasets: list[Path]) -> dict[int, int]:
    """Map the position of each title that has all that sets a dataset apart to that dataset."""
    owners = {words: k for k, words in enumerate(_apart(_stems(datasets)))}
    return {place: owners[words] for place, words in enumerate(_apart(titles)) if words in owners}


def _resembled(word: str, known: list[str]) -> str | None:
    """Return the known word of which this is a misspelling, a beginning or an extension."""
    if word in known:
        return word
    if len(word) < 3:
        return None
    parts = (k for k in known if k.startswith(word) or (len(k) > 3 and k in word))
    return next(iter(get_close_matches(word, known, 1, 0.75)), None) or next(parts, None)


def _stem(dataset: Path) -> str:
    file, selector = source.split_selector(dataset)
    return selector or source.unpacked_name(file).stem


def _stems(datasets: list[Path]) -> list[str]:
    """Return the datasets' bare names, with their folders' where those tell them apart."""
    stems = list(map(_stem, datasets))
    if len(set(stems)) == len(stems):
        return stems
    return [f"{dataset.parent.name} {stem}" for dataset, stem in zip(datasets, stems, strict=True)]


def _words(name: str) -> Words:
    return frozenset(loose("_".join(name.split())).split())


def _apart(names: Sequence[str]) -> list[Words]:
    """Return each name's words, without those that all the names have."""
    words = list(map(_words, names))
    shared = frozenset.intersection(*words)
    return [own - shared for own in words]

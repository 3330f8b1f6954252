"""Which datasets the names in a demand mean, exactly or nearly."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from string import ascii_lowercase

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
    numbers = numbers and not _count(titles)
    shortened = [_shortened(words, owners) for words in _apart(titles)]
    if len(own) > 1 and sorted(shortened) == list(range(len(datasets))):
        return dict(enumerate(shortened))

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


def by_number(numbers: Sequence[str], datasets: list[Path]) -> int:
    """Count the datasets that numbers name, as 21 does `sales21.csv` and 2024/01 `2024-01.csv`."""
    stems, joined = _stems(datasets), set(map(_digits, numbers))
    return sum(
        not words.isdisjoint(numbers) or (len(_digits(stem)) > 4 and _digits(stem) in joined)
        for stem, words in zip(stems, _apart(stems), strict=True)
    )


def combines(title: str, datasets: list[Path]) -> bool:
    """Tell whether a title has the names of several datasets, as `north minus south` has."""
    return sum(bool(words) and words <= _words(title) for words in _apart(_stems(datasets))) > 1


def are_positions(titles: Sequence[str]) -> bool:
    """Tell whether titles only count, as `w1,w2,w3` and `a,b,c` do."""
    return _count(titles) or list(map(key, titles)) == list(ascii_lowercase[: len(titles)])


def exactly(titles: Sequence[str], datasets: list[Path]) -> dict[int, int]:
    """Map the position of each title that has all that sets a dataset apart to that dataset."""
    owners = {words: k for k, words in enumerate(_apart(_stems(datasets)))}
    return {place: owners[words] for place, words in enumerate(_apart(titles)) if words in owners}


def _count(titles: Sequence[str]) -> bool:
    return counts_from([_digits("".join(words)) for words in _apart(titles)]) in (0, 1)


def _digits(text: str) -> str:
    return "".join(filter(str.isdecimal, text))


def _shortened(words: Words, owners: dict[str, int]) -> int:
    """Return the one dataset whose name a title's one word begins, as `N.` does, or else -1."""
    meant = {k for name, k in owners.items() if name.startswith(tuple(words)) and name.isalpha()}
    return meant.pop() if len(words) == len(meant) == 1 else -1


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

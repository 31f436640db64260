"""Fuzzing of the SDPA reader: a damaged file is refused, or read as a plain parser reads it."""

import tempfile
from pathlib import Path

import numpy as np

from sparsolve.interop import ModelFileError, read_problem

_JUNK = b'0 1 2 7 -1 . e E+99 e999 99999999999999999999 nan - , { * " \0 \xff'.split(b" ")


def _file(trial):
    m, sizes = trial.size(4), [trial.pick(1, -1) * trial.size(4) for _ in range(trial.size(3))]
    lines = [[m], [len(sizes)], sizes, trial.random.standard_normal(m).round(2)]
    for k in range(m + 1):
        for block, size in enumerate(sizes, 1):
            for i, j in np.transpose(np.triu_indices(abs(size))) + 1:
                if (size > 0 or i == j) and (len(lines) == 4 or trial.chance(0.5)):
                    lines.append([k, block, i, j, round(trial.random.standard_normal(), 3)])
    return "".join(" ".join(map(str, line)) + "\n" for line in lines).encode()


def _damaged(trial, content):
    at, length = trial.random.integers(len(content) + 1), trial.pick(0, 1, 1, 3, 20)
    byte = trial.random.bytes(1)
    new = trial.pick(trial.pick(*_JUNK), b"", b" ", b"\n", byte, content[at : at + 2 * length])
    return content[:at] + new + content[at + length :] * trial.chance(0.9)


def _plainly(content):
    """The cost, and the nonzero entries of each matrix in order of size."""
    lines = [line.split() for line in content.decode("ascii").split("\n") if line.strip()]
    (m,), _, _, cost, *entries = lines
    matrices = [{} for _ in range(int(m) + 1)]
    for k, block, i, j, value in entries:
        for place in ((i, j), (j, i)):
            matrices[int(k)][int(block), *map(int, place)] = float(value)
    if len(cost) != int(m):
        raise ValueError
    return list(map(float, cost)), [sorted(filter(None, each.values())) for each in matrices]


def sdpa_files(trial):
    with tempfile.TemporaryDirectory() as folder:
        path, sound = Path(folder) / "model.dat-s", _file(trial)
        for count in range(20):
            content = sound
            for _ in range(count and trial.size(3)):
                content = _damaged(trial, content)
            path.write_bytes(content)
            try:
                problem = read_problem(path, max_bytes=10**6)
            except ModelFileError as error:
                assert count, error
                continue
            columns = -np.column_stack([problem.h, problem.G.toarray()]).T
            assert np.isfinite(columns).all() and np.isfinite(problem.q).all()
            try:
                expected = _plainly(content)
            except (ValueError, IndexError):  # The reader knows more spellings.
                continue
            assert (problem.q.tolist(), [sorted(c[c != 0]) for c in columns]) == expected
    return True


FAMILIES = (sdpa_files,)

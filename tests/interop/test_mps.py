import sys

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import sparsolve as ss
from sparsolve.interop import ModelFileError, read_problem

INF = np.inf
SAMPLE = """\
NAME sample
ROWS
 N cost
 L r1
 G r2
 E r3
COLUMNS
 x cost 1 r1 2
 x r2 3
 y cost 4 r1 5
 y r3 6
RHS
 rhs r1 7 r2 8
 rhs r3 9
RANGES
 rng r1 2
BOUNDS
 UP bnd x 4
ENDATA
"""
FIXED = """\
NAME          TWO WORDS
ROWS
 N  THE COST
 G  ROW 1
COLUMNS
    X 1       THE COST            1.   ROW 1               2.           00000010
    X 2       ROW 1              -3.
RHS
              ROW 1               4.
BOUNDS
 UP BND 1     X 2                 5.
ENDATA
"""


@pytest.fixture
def read(tmp_path):
    def read(old="", new="", text=SAMPLE):
        assert old in text
        (tmp_path / "model.mps").write_text(text.replace(old, new), "utf-8")
        return read_problem(tmp_path / "model.mps")

    return read


def contents(problem):
    arrays = problem.q, problem.G.toarray(), problem.h, problem.A.toarray(), problem.b
    return [array.tolist() for array in (*arrays, problem.lb, problem.ub)]


def test_the_sample(read):
    problem = read()
    G = [[2, 5], [-2, -5], [-3, 0]]
    assert contents(problem) == [[1, 4], G, [7, -5, -8], [[0, 6]], [9], [0, 0], [4, INF]]
    assert (problem.P, problem.dims, problem.constant, problem.sense) == (None, None, 0, "minimize")
    assert (problem.name, problem.variable_names) == ("sample", ("x", "y"))


def test_the_fixed_format_allows_blanks_in_names(read):
    problem = read(text=FIXED)
    assert contents(problem) == [[1, 0], [[-2, 3]], [-4], [], [], [0, 0], [INF, 5]]
    assert (problem.name, problem.variable_names) == ("TWO WORDS", ("X 1", "X 2"))
    with pytest.raises(ModelFileError, match=r"line 7: '-3,' is not a number"):
        read("-3.", "-3,", FIXED)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((" y ", f" {name} ") for name in ("name", "RHS", "max", "*y", "$y", "größe", "y" * 999)),
        ("\n ", "\n"),
        ("\n", "\n  "),
        (" ", "\t"),
        ("\n", "\n\n* note\n  * note\n"),
        ("r2 3", "r2 +.3D1 $ a comment of more words than a line has fields"),
        (" rhs ", " "),
        (" rng r1 2", " r1 -2"),
        (" bnd ", " "),
        ("x 4\n", "x 4\n UP bnd y 1e30\n PL y\n LO bnd y 0\n"),
        ("COLUMNS\n x cost 1 r1 2", " N other\ncolumns\n x r1 2 other 5\n x cost 1"),
        ("ROWS\n", "OBJNAME cost\nOBJSENSE\nMIN\nROWS\n N other\n"),
        ("COLUMNS\n", "COLUMNS\n m 'MARKER' 'INTORG'\n m 'MARKER' 'INTEND'\n"),
        ("NAME sample\n", ""),
        ("ENDATA\n", "QUADOBJ\n x y 0\nENDATA"),
    ],
    ids=lambda text: text[:20],
)
def test_other_spellings(read, old, new):
    assert contents(read(old, new)) == contents(read())


@pytest.mark.parametrize("value", [1e-300, 1e-13, 1e-12, 1.0000001e-12, 1e-10, 1e16, 1e21, 1e100])
def test_no_coefficient_is_too_small_or_too_large(read, value):
    text = SAMPLE.replace("cost 4", f"cost {value}").replace("r3 6", f"r3 {value}")
    problem = read("ENDATA", f"QUADOBJ\n x x {value}\n x y {-value}\nENDATA", text)
    assert problem.q[1] == problem.A[0, 1] == value
    assert_array_equal(problem.P.toarray(), [[value, -value], [-value, 0]])


@pytest.mark.parametrize(
    "section",
    [
        "QUADOBJ\n x x 2\n x y 1\n y y 3",
        "QUADOBJ\n y y 3 x 1\n x x 2",
        "QSECTION cost\n x x 2\n y x 1\n y y 3",
        "QMATRIX\n x x 2\n x y 1\n y x 1\n y y 3",
    ],
)
def test_quadratic_sections(read, section):
    assert_array_equal(read("ENDATA", f"{section}\nENDATA").P.toarray(), [[2, 1], [1, 3]])


@pytest.mark.parametrize("sense", ["OBJSENSE MAXIMIZE", "OBJSENSE\n    MAX", "objsense\nMaximise"])
def test_a_maximisation_is_negated_but_its_constant_is_not(read, sense):
    text = SAMPLE.replace("r3 9", "r3 9 cost -10").replace("ENDATA", "QUADOBJ\n y y -2\nENDATA")
    problem = read("ROWS", f"{sense}\nROWS", text)
    assert (problem.sense, problem.constant, problem.q.tolist()) == ("maximize", 10, [-1, -4])
    assert_array_equal(problem.P.toarray(), [[0, 0], [0, 2]])


@pytest.mark.parametrize(
    ("line", "last_rows"),
    [("r3 2", [11, -9]), ("r3 -2", [9, -7]), ("r3 1e30", [-8, -9]), ("r2 -2", [10, -8])],
)
def test_ranges(read, line, last_rows):
    assert read("rng r1 2", f"rng {line}").h[-2:].tolist() == last_rows


def test_what_readers_disagree_on_gets_a_warning(read):
    with pytest.warns(ss.InputWarning, match="line 18: 'x' has a negative upper bound"):
        assert read("x 4", "x -4").lb[0] == -INF
    with pytest.warns(ss.InputWarning, match="PuLP"):
        assert read("NAME", "*SENSE:Maximize\nNAME").sense == "maximize"


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        *(("r2 3", f"r2 {word}", 9, "not a number") for word in ("3x", "1,5", "nan", "1_0", "٣")),
        ("r2 3", "r2 1e999", 9, "not finite"),
        ("r2 3", "r9 3", 9, "'r9' is not declared"),
        ("r2 3", "r1 3", 9, "second entry in row 'r1'"),
        ("r2 3", "r2", 9, "pairs of a row and a value"),
        ("r1 2\n x", "r1 2 r3 1\n x", 8, "one or two pairs"),
        ("y r3 6", "x r3 6", 11, "'x' must be together"),
        (" E r3", " E r2", 6, "declared twice"),
        (" E r3", " X r3", 6, "type of a row"),
        ("rhs r3 9", "rhs r1 9", 14, "line 13 already set"),
        ("rhs r3 9", "other r3 9", 14, "second set"),
        ("rhs r3 9", "rhs r3 1e20", 14, "infinite"),
        ("rhs r1 7", "rhs r1 1e20", 16, "takes no range"),
        ("rng r1", "rng cost", 16, "takes no range"),
        ("RANGES", "RANGE", 15, "not a known section"),
        ("RANGES", "RHS", 15, "repeats"),
        ("x 4", "z 4", 18, "'z' is not declared"),
        ("x 4", "x", 18, "not a number"),
        ("UP", "UB", 18, "not a type of bound"),
        ("x 4", "x 4\n FR bnd x", 19, "line 18 already set"),
        ("x 4", "x 4\n LO bnd x 5", 19, "leave 'x' no value"),
        ("ROWS", "OBJSENSE UP\nROWS", 2, "MIN or MAX"),
        ("ROWS", "OBJSENSE\nROWS", 3, "MIN or MAX"),
        ("ROWS", "OBJNAME r1\nROWS", 2, "not a row of type N"),
        ("ROWS\n", "", 2, "expected a section"),
        ("ENDATA\n", "", 18, "without ENDATA"),
        ("ENDATA", "ENDATA\nQUADOBJ", 20, "follows ENDATA"),
        ("ENDATA", "QUADOBJ\n x y 1\n y x 1\nENDATA", 21, "line 20 already set"),
        ("ENDATA", "QUADOBJ\n x z 1\nENDATA", 20, "'z' is not declared"),
        ("ENDATA", "QMATRIX\n x y 1\nENDATA", 20, "mirror image"),
        ("ENDATA", "QSECTION r1\n x x 1\nENDATA", 19, "quadratic constraints"),
        ("ENDATA", "SOS\n S1 s\nENDATA", 19, "special ordered sets"),
        (" y cost", " m 'MARKER' 'INTORG'\n y cost", 11, "integer .* not supported: 'y'$"),
        ("UP bnd x 4", "BV bnd y\n SC bnd x 4", 18, "integer .* not supported: 'y', 'x'$"),
    ],
)
def test_a_fault_gets_its_line_and_cause(read, old, new, line, cause):
    with pytest.raises(ModelFileError, match=rf"model\.mps, line {line}: .*{cause}"):
        read(old, new)


@pytest.mark.parametrize("seed", range(20))
def test_what_highs_writes_is_read_back(tmp_path, seed):
    random = np.random.default_rng(seed)
    m, n = random.integers(1, 9, 2)

    def limits(size):
        lower = random.integers(-4, 5, size) / 2
        upper = lower + random.integers(0, 3, size)
        return [
            np.where(random.random(size) < 0.3, *pair) for pair in ((-INF, lower), (INF, upper))
        ]

    rows = random.integers(-3, 4, (m, n)) * (random.random((m, n)) < 0.6) / 4
    (lower, upper), (lb, ub), q = limits(m), limits(n), random.integers(1, 5, n) / 8
    root, stored = random.integers(-1, 2, (n, n)), sp.csr_array(rows)
    P = root @ root.T + np.eye(n)
    triangle = sp.csc_array(np.tril(P))
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(n, lb, ub)
    highs.changeColsCost(n, np.arange(n), q)
    highs.changeObjectiveOffset(1.5)
    highs.addRows(m, lower, upper, stored.nnz, stored.indptr[:-1], stored.indices, stored.data)
    highs.passHessian(n, triangle.nnz, 1, triangle.indptr[:-1], triangle.indices, triangle.data)
    highs.writeModel(str(tmp_path / "model.mps"))

    problem = read_problem(tmp_path / "model.mps")
    sides = [
        ((sign * row).tolist(), sign * limit)
        for row, low, high in zip(rows, lower, upper, strict=True)
        for sign, limit in ((1, high), (-1, low))
        if low < high and abs(limit) < INF
    ]
    G, h, equal = [row for row, _ in sides], [limit for _, limit in sides], lower == upper
    rest = [array.tolist() for array in (rows[equal], upper[equal], lb, ub)]
    assert contents(problem) == [q.tolist(), G, h, *rest]
    assert problem.constant == 1.5
    assert_array_equal(problem.P.toarray(), P)


def test_a_missing_extra_gives_the_command(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "highspy", None)
    with pytest.raises(ImportError, match=r'pip install "sparsolve\[mps\]"'):
        read()

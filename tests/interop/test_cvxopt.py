from functools import partial

import cvxopt
import numpy as np
import pytest
import scipy.sparse as sp
from cvxopt import matrix, misc, solvers
from numpy.linalg import norm
from numpy.testing import assert_allclose

import sparsolve as ss
from sparsolve import interop
from sparsolve.interop import coneqp

DIMS = {"l": 3, "q": [4, 1, 3], "s": [3, 0, 2]}
CENTRE = np.r_[1, 1, 1, 1, 0, 0, 0, 1, 1, 0, 0, np.eye(3).ravel(), np.eye(2).ravel()]
TIGHT = {"abstol": 1e-10, "reltol": 1e-10, "feastol": 1e-9, "show_progress": False}


def program(seed=0):
    """The upper triangles, of P and of the semidefinite blocks, hold junk."""
    draw = np.random.default_rng(seed).standard_normal
    root = draw((5, 5))
    P = root @ root.T + np.eye(5) + np.triu(draw((5, 5)), 1)
    h = CENTRE + 0.05 * draw(CENTRE.size)
    data = P, 20 * draw(5), draw((h.size, 5)), h, draw((1, 5)), np.array([0.01])
    return dict(zip("PqGhAb", data, strict=True))


def in_cvxopt(data):
    return {name: matrix(value) for name, value in data.items()}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["matrix", "spmatrix", "numpy", "scipy"])
def test_the_answer_is_that_of_cvxopt(kind, seed):
    data = program(seed)
    expected = solvers.coneqp(**in_cvxopt(data), dims=DIMS, options=TIGHT)
    data = in_cvxopt(data) if "matrix" in kind else data
    if sparse := {"spmatrix": cvxopt.sparse, "scipy": sp.coo_array}.get(kind):
        data |= {name: sparse(data[name]) for name in "PGA"}
    found = coneqp(**data, dims=DIMS, options=TIGHT)
    assert found.keys() == expected.keys()
    assert found["status"] == expected["status"] == "optimal"
    for key in "xysz":
        assert type(found[key]) is type(data["q"])
        vector = np.array(expected[key]) if "matrix" in kind else np.ravel(expected[key])
        # On a curved cone, a gap of ε leaves an error of √ε in the vectors.
        assert_allclose(found[key], vector, atol=1e-4 * (1 + norm(vector)), strict=True)
    for key in ("primal objective", "dual objective"):
        assert found[key] == pytest.approx(expected[key], rel=1e-8)


@pytest.mark.parametrize("iterations", [1, 2, 3])
def test_the_measures_of_an_unfinished_solve_follow_cvxopt(iterations):
    data = in_cvxopt(program())
    with pytest.warns(ss.ConvergenceWarning, match="max_iter"):
        found = coneqp(**data, dims=DIMS, options={"maxiters": iterations})
    assert (found["status"], found["iterations"]) == ("unknown", iterations)
    (P, q, G, h, A, b), (x, y, s, z) = data.values(), (found[key] for key in "xysz")
    Px, Gz = 0 * x, 0 * x
    cvxopt.blas.symv(P, x, Px)
    misc.sgemv(G, +z, Gz, DIMS, trans="T")
    primal = (x.T * (Px / 2 + q))[0]
    expected = {
        "gap": misc.sdot(s, z, DIMS),
        "primal objective": primal,
        "dual objective": primal + (y.T * (A * x - b))[0] + misc.sdot(z, G * x - h, DIMS),
        "primal infeasibility": max(
            norm(A * x - b), misc.snrm2(G * x + s - h, DIMS) / misc.snrm2(h, DIMS)
        ),
        "dual infeasibility": norm(Px + q + A.T * y + Gz) / norm(q),
        "primal slack": -misc.max_step(+s, DIMS),
        "dual slack": -misc.max_step(+z, DIMS),
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("given", ["kktsolver", "products", "both"])
@pytest.mark.parametrize("dims", [DIMS, {"l": 3, "q": [], "s": []}], ids=["cones", "linear"])
def test_functions_written_for_cvxopt(dims, given):
    data, rows = in_cvxopt(program()), CENTRE.size if dims is DIMS else 3
    data |= {"G": data["G"][:rows, :], "h": data["h"][:rows], "dims": dims, "options": TIGHT}
    expected = solvers.coneqp(**data)
    P, G, A = (data[name] for name in "PGA")
    factor, calls = misc.kkt_ldl(G, dims, A), []
    if given != "products":
        data["kktsolver"] = lambda W: calls.append(W) or factor(W, P)
    if given != "kktsolver":
        data["P"] = partial(cvxopt.blas.symv, P)
        data["G"] = partial(misc.sgemv, G, dims=dims)
        data["A"] = partial(cvxopt.blas.gemv, A)
    found = coneqp(**data)
    assert found["status"] == "optimal"
    assert found["primal objective"] == pytest.approx(expected["primal objective"], rel=1e-8)
    assert found["iterations"] <= 2 * expected["iterations"]
    assert bool(calls) == (given != "products")


def test_a_wrong_kktsolver_gives_no_optimum():
    def singular(W):
        raise ArithmeticError

    for kktsolver in (singular, lambda W: lambda x, y, z: None):
        with pytest.warns(ss.ConvergenceWarning):
            assert coneqp(**program(), dims=DIMS, kktsolver=kktsolver)["status"] == "unknown"


def test_absent_and_empty_constraints():
    P, q = matrix([[2.0, 0], [0, 4]]), matrix([-2.0, -8])
    none, empty = cvxopt.spmatrix([], [], [], (0, 2)), matrix(0.0, (0, 1))
    for found in (coneqp(P, q), coneqp(P, q, none, empty, None, none, empty)):
        assert_allclose(found["x"], [[1], [2]], rtol=1e-7)
        assert [(found[key].size, found[key].typecode) for key in "ysz"] == [((0, 1), "d")] * 3
    zero = cvxopt.spmatrix([], [], [], (2, 2))
    found = coneqp(zero, q, P, matrix([2, 4]), initvals={"x": 0 * q, "s": -q}, kktsolver="chol")
    assert found["primal objective"] == pytest.approx(-10)


@pytest.mark.parametrize(("G", "why"), [([[1], [-1]], "infeasible"), ([[1], [2]], "unbounded")])
def test_no_optimum_is_unknown_with_the_reason(G, why):
    with pytest.warns(ss.ConvergenceWarning, match=why):
        assert coneqp([[0]], [1], G, [-1, -1])["status"] == "unknown"


def test_optimal_means_that_the_test_of_cvxopt_holds():
    """With only an absolute tolerance, a relative gap of 1e-8 is too large for this objective."""
    found = coneqp(np.eye(2), [-1e3, 1e3], -np.eye(2), [0, 0], options={"reltol": -1})
    assert found["status"] == "optimal"
    assert found["s"] @ found["z"] <= 1e-7


def test_the_shared_options(monkeypatch, capsys):
    monkeypatch.setitem(interop.options, "show_progress", True)
    coneqp(**program(), dims=DIMS, options={"refinement": 2})
    assert not capsys.readouterr().out
    coneqp(**program(), dims=DIMS)
    assert "objective" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kktsolver": "lu"}, "kktsolver must be one of"),
        ({"A": lambda u, v, trans="N": v.fill(u.sum() + (trans == "T"))}, "A fails the dot test"),
        ({"xdot": print}, "xdot is not supported"),
        ({"tol": 1e-3}, "unexpected keyword"),
        ({"P": matrix(1j, (5, 5))}, "P must be real"),
        ({"initvals": {"x": [1]}}, "initvals"),
        ({"options": {"abstol": 0, "reltol": 0}}, "must be positive"),
        ({"options": {"maxiters": 0}}, "maxiters"),
    ],
)
def test_refusals(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        coneqp(**program() | change, dims=DIMS)

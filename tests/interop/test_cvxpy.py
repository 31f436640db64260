import subprocess
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sparsolve as ss
from sparsolve import interop
from sparsolve.interop import CvxpySolver, _cvxpy

TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)
since_1_9 = pytest.mark.skipif(not CvxpySolver.BOUNDED_VARIABLES, reason="needs CVXPY 1.9")
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def linear(draw):
    x = cp.Variable(5)
    return cp.Maximize(draw(5) @ x + 3), [draw(2, 5) @ x == 0.1, x >= -1, x <= 2]


def quadratic(draw):
    X, root = cp.Variable((3, 2)), draw(3, 3)
    cost = cp.sum_squares(X - draw(3, 2)) + cp.quad_form(X[:, 0], root @ root.T) + 7
    return cp.Minimize(cost), [X - draw(3, 2) <= 0, cp.sum(X, axis=0) == -9]


def unconstrained(draw):
    return cp.Minimize(cp.sum_squares(draw(6, 3) @ cp.Variable(3) - draw(6))), []


def bounded(draw):
    X, y = cp.Variable((2, 3), bounds=[-abs(draw(2, 3)), 0.5]), cp.Variable(4, nonneg=True)
    cost = cp.sum_squares(X - 2 * draw(2, 3)) + cp.sum_squares(y - draw(4)) + cp.norm1(X)
    return cp.Minimize(cost), [cp.sum(y) == 1, cp.sum(X) <= y[0]]


def second_order(draw):
    X, t = cp.Variable((3, 2)), cp.Variable(2, nonneg=True)
    cost = cp.sum_squares(X - 3 * draw(3, 2)) + cp.sum(t)
    return cp.Minimize(cost), [cp.SOC(t, X), cp.norm(X[0]) <= 0.2, X[1, 0] == X[2, 1]]


def semidefinite(draw):
    X, x = cp.Variable((3, 3), symmetric=True), cp.Variable(2)
    cost = cp.sum_squares(X - draw(3, 3)) + draw(2) @ x
    return cp.Minimize(cost), [X >> 0, cp.trace(X) == 1, cp.norm(x) <= 1 + X[0, 1]]


def unsymmetric(draw):
    X, y = cp.Variable((3, 3)), cp.Variable((1, 1))
    cost = cp.sum_squares(X - draw(3, 3)) + cp.sum(y)
    return cp.Minimize(cost), [X >> np.eye(3) + draw(3, 3), y >> 0]


def batched(draw):
    X = cp.Variable((2, 3, 3))
    return cp.Minimize(cp.sum_squares(X - draw(2, 3, 3))), [X >> 0]


def flat(value):
    return np.concatenate([np.ravel(part) for part in value]) if isinstance(value, list) else value


def build(model, seed=0):
    random = np.random.default_rng(seed)
    return cp.Problem(*model(lambda *shape: random.standard_normal(shape)))


def answers(problem):
    duals = [flat(constraint.dual_value) for constraint in problem.constraints]
    return [np.array(value) for value in (*(v.value for v in problem.variables()), *duals)]


@pytest.mark.filterwarnings("ignore:.*dimension greater than 2")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "model",
    [
        *(linear, quadratic, unconstrained, bounded, second_order, semidefinite, unsymmetric),
        pytest.param(batched, marks=since_1_9),
    ],
)
def test_values_and_duals_are_those_of_clarabel(model, seed):
    ours, theirs = build(model, seed), build(model, seed)
    ours.solve(solver=CvxpySolver(), tol=1e-10)
    theirs.solve(solver=cp.CLARABEL, **TIGHT)
    assert ours.status == cp.OPTIMAL
    assert ours.value == pytest.approx(theirs.value, rel=1e-8, abs=1e-8)
    assert ours.solution.opt_val == pytest.approx(ours.value, rel=1e-8, abs=1e-8)
    # On a curved cone, a gap of ε leaves an error of √ε in the vectors.
    for found, expected in zip(answers(ours), answers(theirs), strict=True):
        assert_allclose(found, expected, atol=1e-4, strict=True)


def test_infeasible_and_unbounded():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(x[0]), [x >= 1, cp.sum(x) == 1])
    assert (problem.solve(solver=CvxpySolver()), problem.status) == (-np.inf, cp.INFEASIBLE)
    if CvxpySolver.BOUNDED_VARIABLES:  # Older versions of CVXPY discard the certificate.
        assert_allclose(np.hstack([c.dual_value for c in problem.constraints]), 1, rtol=1e-6)
    problem = cp.Problem(cp.Maximize(x[0]), [cp.norm(x) <= 2 * x[1]])
    assert (problem.solve(solver=CvxpySolver()), problem.status) == (np.inf, cp.UNBOUNDED)
    assert x.value is None


def test_options_and_statistics(capsys):
    problem = build(quadratic)
    with pytest.warns(ss.ConvergenceWarning):
        problem.solve(solver=CvxpySolver(max_iter=1, method="interior"))
    assert (problem.status, problem.solver_stats.num_iters) == (cp.USER_LIMIT, 1)
    problem.solve(solver=CvxpySolver(max_iter=1), max_iter=99, kkt="ldl", verbose=True)
    stats = problem.solver_stats
    assert (stats.solver_name, stats.extra_stats.status) == ("SPARSOLVE", "optimal")
    assert stats.solve_time > 0
    assert "residual" in capsys.readouterr().out
    problem.solve(solver=CvxpySolver(), use_quad_obj=False)
    assert problem.status == cp.OPTIMAL
    with pytest.raises(TypeError, match="'eps' is not an option"):
        problem.solve(solver=CvxpySolver(), eps=1e-3)
    with pytest.raises(ValueError, match="method, with cones"):
        build(second_order).solve(solver=CvxpySolver(method="active_set"))


def test_a_stall_is_never_optimal(monkeypatch):
    def stall_at(residual):
        changes = {"status": ss.Status.STALLED, "residual": residual}
        return lambda *args, **options: replace(solve(*args, **options), **changes)

    solve, problem = _cvxpy.solve_qp, build(linear)
    monkeypatch.setattr(_cvxpy, "solve_qp", stall_at(1e-6))
    problem.solve(solver=CvxpySolver())
    assert problem.status == cp.OPTIMAL_INACCURATE
    monkeypatch.setattr(_cvxpy, "solve_qp", stall_at(1e-3))
    with pytest.raises(cp.SolverError):
        problem.solve(solver=CvxpySolver())


def test_parameters_with_warm_starts():
    x, target = cp.Variable(4), cp.Parameter(4)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x >= 0])
    compiled = []
    for target.value in [1, -2, 3, -4] * np.array([[1], [1.01], [-50]]):
        problem.solve(solver=CvxpySolver())
        assert_allclose(x.value, np.maximum(target.value, 0), atol=1e-5)
        compiled.append(problem.get_problem_data(CvxpySolver())[1])
    assert compiled[0] is compiled[-1]


@since_1_9
def test_bounds_that_are_parameters():
    lower = cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum(cp.Variable(2, bounds=[lower, 3]))))
    for lower.value, expected in [(1, 2), (-2, -4), (4, np.inf), (3, 6)]:
        assert problem.solve(solver=CvxpySolver()) == pytest.approx(expected)


def test_other_problems_are_refused():
    x, k = cp.Variable(), cp.Variable(integer=True)
    for cost in (cp.exp(x) - x, cp.abs(k - 0.5)):
        with pytest.raises(cp.SolverError):
            cp.Problem(cp.Minimize(cost)).solve(solver=CvxpySolver())


def test_a_missing_extra_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match=r'pip install "sparsolve\[cvxpy\]"'):
        interop.CvxpySolver()


def test_the_import_loads_no_extra():
    code = (
        "import sys, sparsolve.interop; assert not {'cvxpy', 'highspy', 'cvxopt'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code], check=True)

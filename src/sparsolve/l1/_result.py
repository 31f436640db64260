"""What `l1l2` returns."""

from dataclasses import dataclass

from sparsolve.core._result import Result
from sparsolve.core._types import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Infeasibility:
    """A proof that no x meets the constraints.

    The multipliers satisfy Aᵀnu + Cᵀxi + Fᵀchi + z_box = 0 and |xi| ≤ eta·weights, and

        margin = −(bᵀnu + sigma·‖nu‖ + dᵀxi + gᵀchi + eta·alpha
                   + lbᵀmin(z_box, 0) + ubᵀmax(z_box, 0))

    is positive, whereas any feasible x would make it at most zero. If `eta` is 1, the least
    feasible alpha is ``alpha + margin``. If `nu` is not zero, sigma is too small; it is zero in
    the other forms. With neither, the equalities and bounds alone conflict.

    Examples
    --------
    >>> import sparsolve as ss
    >>> ss.l1l2(None, [0], gamma=1, F=[[1], [1]], g=[0, 1]).certificate.margin > 0
    True
    """

    nu: Array
    xi: Array
    chi: Array
    z_box: Array
    eta: float
    margin: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class L1L2Result(Result):
    """A `Result` of the ℓ1/ℓ2 problem, with duals such that Aᵀnu + Cᵀxi + Fᵀchi + z_box = 0.

    Attributes
    ----------
    nu : ndarray, shape (m,)
        Ax − b, to within ‖nu − (Ax − b)‖² ≤ 2·gap·objective. With `sigma` it is close to
        Ax − b where that constraint binds; with sigma = 0, it is the multiplier of Ax = b.
    xi : ndarray, shape (p,)
        The multipliers of Cx − d, with |xi| ≤ gamma·weights.
    chi : ndarray, shape (q,)
        The multipliers of Fx = g.
    z_box : ndarray, shape (n,)
        The multipliers of the bounds: negative at a lower bound, positive at an upper one.
    gamma : float
        As given; with `alpha`, the multiplier of that constraint, which is the equivalent gamma.
        With `sigma`, the equivalent gamma too: the duals divided by it bound the objective.
    residual : float
        The largest relative violation of a constraint.
    kkt : str or None
        The KKT strategy, if the interior point ran.

    Examples
    --------
    >>> import sparsolve as ss
    >>> result = ss.l1l2(None, [3, -0.5], gamma=1)
    >>> result.nu, result.xi
    (array([-1. ,  0.5]), array([ 1. , -0.5]))
    """

    nu: Array
    xi: Array
    chi: Array
    z_box: Array
    gamma: float
    residual: float
    kkt: str | None

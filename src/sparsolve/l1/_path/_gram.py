"""The lasso's active-set method on a changing working set, with its factor kept between solves."""

import numpy as np
import scipy.sparse as sp

from sparsolve.core._monitor import Monitor
from sparsolve.core._types import Array, Matrix
from sparsolve.l1._lasso._active_set import (
    ACTIVE,
    BARRED,
    MOST_ACTIVE,
    RESTING,
    State,
    resume,
    tie_level,
)
from sparsolve.l1._path._screen import Screened
from sparsolve.linalg._products import matvec, rmatvec

_NO_COLUMNS = np.zeros(1, np.int32), np.zeros(0, np.int32), np.zeros(0)


class GramSolver:
    """Holds some columns of a dense or CSC matrix, with their Gram matrix.

    Columns are only added, until the room is used up. Those no longer wanted are dropped then.
    """

    def __init__(self, A: Matrix) -> None:
        self._A, (m, n) = A, A.shape
        self._held, self._gram = np.zeros(0, np.int64), np.zeros((0, 0))
        self._is_held = np.zeros(n, bool)
        self._rows = np.zeros((0, m))  #: The held columns of a dense A, one a row.
        self._columns: Matrix | None = None  #: Those of a sparse A.
        none = np.zeros(0, np.int64)
        self._state = State(
            x=np.zeros(0),
            gradient=np.zeros(0),
            role=np.zeros(0, np.int8),
            active=np.zeros(1, np.int64),
            members=none,
            slots=none,
            pieces=np.zeros((0, 3)),
            factor=np.zeros(0),
            gram=np.zeros(0),
            step=np.zeros(0),
            scratch=np.zeros(0),
        )

    def solve(self, lasso: Screened, chosen: Array, monitor: Monitor) -> Array | None:
        """Minimise over at least the chosen unknowns. Return A(x − rest), or None for a failure."""
        columns = self._hold(chosen)
        held, count = self._held, self._state.active[0]
        # The spare places have no column, and so are barred.
        padded = np.concatenate([held, np.zeros(len(self._gram) - held.size, np.int64)])
        gradient = lasso.gradient[padded]
        if lasso.is_forecast:
            gradient[: held.size] = rmatvec(columns, lasso.residual)
        terms, squares = lasso.terms.take(padded), self._gram.diagonal().copy()
        x = np.where(squares > 0, lasso.x[padded], lasso.rest[padded])
        role = np.where(squares > 0, RESTING, BARRED).astype(np.int8)
        state = self._state._replace(x=x, gradient=gradient, role=role, gram=self._gram.ravel())
        members, slopes = state.members[:count], state.pieces[:count, 0]
        role[members], slopes[:] = ACTIVE, np.copysign(terms.penalty[members], slopes)
        slack = tie_level(terms, squares, lasso.residual, monitor.tol)
        if not resume(_NO_COLUMNS, squares, terms, slack, state, monitor):
            return None
        lasso.x[held] = x[: held.size]
        return matvec(columns, lasso.x[held] - lasso.rest[held])

    def _hold(self, chosen: Array) -> Matrix:
        """Add the chosen columns, and return all that are held."""
        new = chosen[~self._is_held[chosen]]
        if self._held.size + new.size > len(self._gram):
            self._make_room(chosen, new.size)
        old, self._held = self._held.size, np.concatenate([self._held, new])
        size, self._is_held[new] = self._held.size, True
        if sp.issparse(self._A):
            if new.size or self._columns is None:
                self._columns = self._A[:, self._held]
            columns = self._columns
            products = (columns[:, old:].T @ columns).toarray() if new.size else 0.0
        else:
            self._rows[old:size] = self._A.T[new]
            columns = self._rows[:size].T
            products = self._rows[old:size] @ columns
        self._gram[old:size, :size] = products
        self._gram[:old, old:size] = self._gram[old:size, :old].T
        return columns

    def _make_room(self, chosen: Array, coming: int) -> None:
        state = self._state
        members = state.members[: state.active[0]]
        wanted = np.isin(self._held, chosen)
        wanted[members] = True
        kept = np.flatnonzero(wanted)
        members[:] = state.slots[: members.size] = np.searchsorted(kept, members)
        self._is_held[self._held[~wanted]], self._held = False, self._held[kept]
        room = min(int(1.25 * (kept.size + coming)) + 64, self._A.shape[1])
        gram, self._gram = self._gram, np.zeros((room, room))
        self._gram[: kept.size, : kept.size] = gram[np.ix_(kept, kept)]
        self._widen_factor(min(room, 2 * self._A.shape[0] + 2, MOST_ACTIVE))
        if not sp.issparse(self._A):
            rows, self._rows = self._rows, np.empty((room, self._A.shape[0]))
            self._rows[: kept.size] = rows[kept]

    def _widen_factor(self, room: int) -> None:
        state, count, before = self._state, self._state.active[0], self._state.members.size
        if room <= before:
            return
        factor = np.empty((room, room))
        factor[:count, :count] = state.factor.reshape(before, before)[:count, :count]
        self._state = state._replace(
            members=np.resize(state.members, room),
            slots=np.resize(state.slots, room),
            pieces=np.resize(state.pieces, (room, 3)),
            factor=factor.ravel(),
            step=np.empty(room),
        )

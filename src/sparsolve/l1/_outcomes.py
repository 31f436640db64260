"""The status that goes with a last verdict."""

from sparsolve.core._result import Status
from sparsolve.l1._certificate import Outcome, Verdict


def concluded(status: Status, verdict: Verdict, tol: float) -> Outcome:
    """A method ended with `status`, but only the verdict can make its outcome optimal."""
    if verdict.error <= tol:
        return Outcome(Status.OPTIMAL, verdict)
    return Outcome(Status.STALLED if status == Status.OPTIMAL else status, verdict)

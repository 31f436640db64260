"""What a reproduction finds."""

import math
import textwrap
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

#: Raised when a key of the JSON form is removed or changes its meaning.
_FORMAT = 1


@dataclass(frozen=True)
class Comparison:
    """A value of the paper beside ours.

    Attributes
    ----------
    quantity : str
    paper : float or None
        None if the paper gives no value for this instance.
    ours : float
    rule : str
        What ours has to meet. It is empty for a value that is only shown.
    matches : bool or None
        Whether it meets the rule; None without one.

    Examples
    --------
    >>> import sparsolve as ss
    >>> ss.reproduce.Comparison("atoms", 42, 42, "equal", True).matches
    True
    """

    quantity: str
    paper: float | None
    ours: float
    rule: str = ""
    matches: bool | None = None


@dataclass(frozen=True, kw_only=True)
class Reproduction:
    """The record of one experiment. ``str()`` gives it as a table.

    Attributes
    ----------
    name, source : str
    scale : float
    seed : int
    notes : tuple of str
        What the paper does not provide and what stands in, and the slips that were corrected.
    comparisons : tuple of Comparison
    matches : bool
        Whether every comparison that has a rule meets it.
    versions : dict of str
    files : tuple of Path
        The figures, and last the JSON form of this record.

    Examples
    --------
    >>> import sparsolve as ss
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     record = ss.reproduce.run("huber", folder).to_dict()
    >>> record["name"], record["seed"]
    ('huber', 0)
    """

    name: str
    source: str
    scale: float
    seed: int
    notes: tuple[str, ...]
    comparisons: tuple[Comparison, ...]
    versions: dict[str, str]
    files: tuple[Path, ...]

    @property
    def matches(self) -> bool:
        return not any(comparison.matches is False for comparison in self.comparisons)

    def to_dict(self) -> dict[str, Any]:
        """The record as strict JSON holds it: files by name, and None for NaN or inf."""
        return {
            "format": _FORMAT,
            "name": self.name,
            "source": self.source,
            "matches": self.matches,
            "scale": self.scale,
            "seed": self.seed,
            "notes": list(self.notes),
            "comparisons": [
                asdict(c) | {"ours": c.ours if math.isfinite(c.ours) else None}
                for c in self.comparisons
            ],
            "versions": dict(self.versions),
            "files": [path.name for path in self.files],
        }

    def __str__(self) -> str:
        verdicts = {True: "ok", False: "MISMATCH", None: ""}
        rows = [("", "paper", "ours", "rule", "")] + [
            (c.quantity, _shown(c.paper), _shown(c.ours), c.rule, verdicts[c.matches])
            for c in self.comparisons
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [f"{self.name}: {'matches' if self.matches else 'DOES NOT MATCH'} {self.source}"]
        for row in rows:
            cells = map("{:{}{}}".format, row, "<>><<", widths)
            lines.append(f"  {'  '.join(cells)}".rstrip())
        for note in self.notes:
            lines.append(textwrap.fill(note, 100, initial_indent="  * ", subsequent_indent="    "))
        return "\n".join([*lines, *(f"  wrote {path}" for path in self.files)])


def _shown(value: float | None) -> str:
    return "-" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:.5g}"

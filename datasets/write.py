"""Write the standard instances to disk, as ``.npz`` files."""

import argparse
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import sparsolve as ss
from sparsolve.core._files import atomic_path

#: The names of what each builder returns.
ARRAYS = {
    "prostate": ("X", "y"),
    "gabor": ("A", "b"),
    "noisy_camera": ("noisy", "clean"),
    "shot_noise": ("A", "b", "response"),
    "mass_spring": ("A", "B", "x0"),
    "random_trend": ("noisy", "clean"),
}


def write(name: str, folder: Path) -> None:
    arrays = dict(zip(ARRAYS[name], getattr(ss.datasets, name)(), strict=True))
    if name == "gabor":  # A sparse matrix needs a file of its own.
        with atomic_path(folder / "gabor_dictionary.npz") as draft:
            sp.save_npz(draft, arrays.pop("A"))
        print(folder / "gabor_dictionary.npz")
        name = "gabor_signal"
    with atomic_path(folder / f"{name}.npz") as draft:
        np.savez(draft, **arrays)
    print(folder / f"{name}.npz")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).parent)
    parser.add_argument("--only", nargs="+", choices=ARRAYS, default=ARRAYS, metavar="BUILDER")
    options = parser.parse_args()
    try:
        options.folder.mkdir(parents=True, exist_ok=True)
        for name in options.only:
            write(name, options.folder)
    except (ImportError, OSError) as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()

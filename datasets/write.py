"""Write the standard instances to disk: ``python datasets/write.py [FOLDER]``."""

import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import sparsolve as ss


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (A, b), (noisy, clean) = ss.datasets.gabor(), ss.datasets.noisy_camera()
    writers = {
        "gabor_dictionary": lambda path: sp.save_npz(path, A),
        "gabor_signal": lambda path: np.savez(path, b=b),
        "noisy_camera": lambda path: np.savez(path, noisy=noisy, clean=clean),
    }
    for name, write in writers.items():
        unfinished = folder / f".{name}.npz"
        write(unfinished)
        print(unfinished.replace(folder / f"{name}.npz"))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)

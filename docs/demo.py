"""Denoise a photograph and decompose a signal, print the certificates, and save a figure."""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import sparsolve as ss


def timed(title: str, solve: Callable[[], Any]) -> Any:
    solve()  # The first call compiles the kernels, or loads them from the cache.
    start = time.perf_counter()
    result = solve()
    seconds = time.perf_counter() - start
    print(f"\n{title}")
    print(f"  {result.status} in {1000 * seconds:.0f} ms, {result.iterations} iterations")
    print(f"  primal objective {result.objective:.10f}")
    print(f"  dual bound       {result.objective * (1 - result.gap):.10f}")
    print(f"  relative gap     {result.gap:.1e}")
    return result


def main(path: str = "demo.png") -> None:
    ss.show_config()
    noisy, clean = ss.datasets.noisy_camera()
    image = timed(
        "Total variation, 262,144 pixels",
        lambda: ss.tv_denoise(noisy, 0.03, isotropic=False, tol=1e-8),
    )
    A, b = ss.datasets.gabor()
    atoms = timed(
        "Basis pursuit, 30,561 Gabor atoms", lambda: ss.basis_pursuit(A, b, gamma=1, refit=True)
    )
    fit = A @ atoms.x
    error = np.sum((fit - b) ** 2) / (b @ b)
    print(f"  {atoms.support.size} atoms, relative squared error {error:.1e} after the refit")

    figure = Figure(figsize=(13, 4.4), layout="constrained")
    axes = figure.subplot_mosaic("abc;abd", width_ratios=[1, 1, 1.2])
    for key, name, pixels in (("a", "Noisy", noisy), ("b", "Denoised", image.x)):
        psnr = -10 * np.log10(np.mean((pixels - clean) ** 2))
        axes[key].imshow(pixels, cmap="gray", vmin=0, vmax=1)
        axes[key].set(title=f"{name}, {psnr:.1f} dB", xticks=[], yticks=[])
    t = np.linspace(0, 1, b.size)
    axes["c"].plot(t, b, color="0.75", linewidth=3)
    axes["c"].plot(t, fit, linewidth=0.8)
    axes["c"].set(title=f"A signal (grey) and its fit by {atoms.support.size} atoms")
    shift, wave = np.divmod(atoms.support, A.shape[1] // b.size)
    axes["d"].plot(t, 150 * np.abs(np.cos(5 * t)), color="0.75")
    axes["d"].plot(t[shift], 5 * ((wave + 1) // 2), "x")
    axes["d"].set(title="Its frequency and the atoms'", xlabel="time (s)", ylabel="rad/s")
    figure.savefig(path, dpi=80)
    print(f"\nSaved {path}")


if __name__ == "__main__":
    main(*sys.argv[1:])

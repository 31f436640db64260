"""The `progress` keyword of work over many frames, tiles or parameters."""

from typing import Any

from sparsolve.core._scalars import as_flag


def progress_bar(progress: Any, total: int | None, unit: str, **options: Any) -> Any:
    """A tqdm bar on standard error, which shows nothing unless `progress` is true."""
    shown = as_flag("progress", progress)
    if not shown:
        return _Hidden()
    from tqdm.auto import tqdm

    return tqdm(total=total, unit=unit, **options)


class _Hidden:
    """Even a disabled tqdm bar starts a thread, which makes a later `fork` unsafe."""

    def __enter__(self) -> "_Hidden":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def update(self, count: int = 1) -> None:
        pass

    def set_postfix_str(self, text: str) -> None:
        pass

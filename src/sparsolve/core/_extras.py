"""Import what an extra installs."""

import importlib
from typing import Any


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Return the module, or raise an `ImportError` with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name not in (module, module.partition(".")[0]):
            raise
        raise ModuleNotFoundError(
            f'{purpose} needs {error.name}: pip install "sparsolve[{extra}]"', name=error.name
        ) from None

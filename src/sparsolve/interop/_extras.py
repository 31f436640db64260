"""Import what an extra installs."""

import importlib
from typing import Any


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Return the module, or raise an `ImportError` with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module:
            raise
        raise ModuleNotFoundError(
            f'{purpose} needs {module}: pip install "sparsolve[{extra}]"', name=module
        ) from None

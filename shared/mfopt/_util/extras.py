"""The libraries of the extra `mfopt[plot]`, imported when they are first needed."""

import importlib
from typing import Any


def require(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which could not be imported ({error}). "
            "Install mfopt with its extra, mfopt[plot], or run: pip install matplotlib pandas"
        ) from error

"""The models that a scenario may name. A new one is a package and a line here."""

from importlib import import_module
from typing import Any

MODELS = {
    "inelastic": "crnopt.models.inelastic",
    "elastic": "crnopt.models.elastic",
}


def package_of(model: str) -> Any:
    """It has the classes `Instance` and `Model`, and `Evidence` if it has certificates."""
    return import_module(MODELS[model])

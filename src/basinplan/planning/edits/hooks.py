"""The functions that `pyomo solve` would call in a model file, when basinplan runs that file."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pyomo.common.collections import Bunch

from basinplan.errors import bad_input, listing
from basinplan.formulation.model import BasinModel

Modifier = Callable[..., None]  # takes `model` and `instance`

_OURS = "basinplan.pyomo_solve.hooks"
# These could change the program, and basinplan builds many instances where Pyomo builds one.
_REFUSED = (
    "pyomo_create_dataportal",
    "pyomo_print_model",
    "pyomo_print_instance",
    "pyomo_save_instance",
)
_AFTER_SOLVING = ("pyomo_print_results", "pyomo_save_results", "pyomo_postprocess")


def model_in(names: dict[str, Any]) -> tuple[Any, tuple[Modifier, ...]]:
    """Call the hooks that come before an instance. Returns the model, and what modifies instances.

    Args:
        names: What the file has defined.
    """
    if refused := _defined(names, _REFUSED):
        raise bad_input(
            f"only `pyomo solve` calls {listing(refused)}",
            "Run the file with that, or take the hook out. A change to the instance can go in "
            "pyomo_modify_instance, and data in a .dat file for --data.",
        )
    if "pyomo_preprocess" in names:
        _call(names, "pyomo_preprocess")
    model = names.get("model")
    if "pyomo_create_model" in names:
        if model is not None:
            raise bad_input("the file has both `model` and pyomo_create_model", "Keep one of them.")
        model = _call(names, "pyomo_create_model", model_options=Bunch())
    modifiers = _defined(names, ("pyomo_modify_instance",))
    return model, tuple(partial(_call, names, name) for name in modifiers)


def unused_in(names: dict[str, Any], model: Any) -> list[str]:
    """Sentences on what the file holds for `pyomo solve` alone."""
    notes = []
    if hooks := _defined(names, _AFTER_SOLVING):
        notes.append(f"Only `pyomo solve` calls {listing(hooks)}.")
    others = [n for n, each in names.items() if isinstance(each, BasinModel) and each is not model]
    if others:
        notes.append(f"The model named `model` is used, and not {listing(others)}.")
    return notes


def _defined(names: dict[str, Any], hooks: tuple[str, ...]) -> list[str]:
    """Those that are the user's own, and not the ones that the shipped files import."""
    return [name for name in hooks if name in names and names[name].__module__ != _OURS]


def _call(names: dict[str, Any], hook: str, **arguments: Any) -> Any:
    options = Bunch()
    result = names[hook](options=options, **arguments)
    if options:
        raise bad_input(
            f"{hook} sets {listing(options)}, and only `pyomo solve` has such options",
            "Run the file with that, or give basinplan's own options instead.",
        )
    return result

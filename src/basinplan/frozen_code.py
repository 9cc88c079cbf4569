"""A user's function or model as it is now, as bytes that any worker can load."""

import pickle
from collections.abc import Iterable
from contextlib import ExitStack
from types import ModuleType
from typing import Any


def frozen(thing: Any, modules: Iterable[ModuleType]) -> bytes:
    """It takes the values that it now refers to with it, so no later change to them reaches it.

    Args:
        thing: What is to be kept.
        modules: Those that define it. Their code goes in too, as a worker may not have them.
    """
    import cloudpickle

    with ExitStack() as undo:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(thing))


def thawed(packed: bytes) -> Any:
    return pickle.loads(packed)

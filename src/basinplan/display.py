"""Showing a result in a notebook."""

from importlib import import_module


class Displayed:
    """A notebook shows what the command would print."""

    def _repr_html_(self) -> str:
        # Results lie below the layer that words them, so it is looked up only when wanted.
        return str(import_module("basinplan.notebook").as_html(self))

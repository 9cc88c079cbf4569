"""Our parameters, which cannot change once an instance is built, and say what to do instead."""

from typing import Any

from pyomo.core import Any as Anything
from pyomo.core.base.param import IndexedParam, ScalarParam


def _require_unbuilt(parameter: Any) -> None:
    if parameter.is_constructed():
        raise TypeError(
            f"{parameter.name} cannot change in an instance, as other figures were worked out "
            "from it. Change the basin or the data, and call create_instance again. Or move a "
            "bound, as with instance.release[...].setub(3), or write your constraint on a Param "
            "of your own with mutable=True."
        )


class _CheckedParam(IndexedParam):
    """The Basin has checked every entry. Pyomo has no public way to skip its own checks of an
    immutable Param, which would double the time to build."""

    def construct(self, data: Any = None) -> None:
        super().construct()
        self._data.update(data or {})

    def __getitem__(self, index: Any) -> Any:
        try:
            return self._data[index]
        except (KeyError, TypeError):  # a default, a slice, or a fault for Pyomo to explain
            return super().__getitem__(index)

    def __setitem__(self, index: Any, value: Any) -> None:
        _require_unbuilt(self)
        super().__setitem__(index, value)

    def store_values(self, new_values: Any, check: bool = True) -> None:
        _require_unbuilt(self)
        super().store_values(new_values, check)


class _SingleParam(ScalarParam):
    def set_value(self, value: Any, *index: Any) -> None:
        _require_unbuilt(self)
        super().set_value(value, *index)


def data_param(*index: Any, **options: Any) -> Any:
    """A Param over these sets, which takes Pyomo's usual options."""
    return (_CheckedParam if index else _SingleParam)(*index, within=Anything, **options)

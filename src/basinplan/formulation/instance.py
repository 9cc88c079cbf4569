"""What `create_instance` returns: a ConcreteModel with some of Pyomo's pitfalls taken out."""

import io
import locale
import pickle
import sys
import warnings
from pathlib import Path
from typing import Any

from pyomo.core import ConcreteModel, Constraint, Objective, Var

_NUMBERED = (
    "The solver's file has numbers for labels, as this system's code page lacks a letter of some "
    "name. To keep the names, set the environment variable PYTHONUTF8 to 1."
)


class BasinInstance(ConcreteModel):
    """It can be pickled though its rules are lambdas, and written for any solver and system."""

    def write(
        self,
        filename: Any = None,
        format: Any = None,
        solver_capability: Any = None,
        io_options: dict[str, Any] | None = None,
        **more: Any,
    ) -> Any:
        """Write the model as Pyomo does, but with named Expressions spelt out in an .nl file.

        A user's model may nest them, which some builds of Ipopt misread: see named_expressions.py.
        """
        options = dict(io_options or {})
        if str(format or Path(filename or "").suffix[1:]) == "nl":
            options.setdefault("export_defined_variables", False)
        if options.get("symbolic_solver_labels") and not self._has_writable_names():
            warnings.warn(_NUMBERED, stacklevel=2)
            options["symbolic_solver_labels"] = False
        return super().write(filename, format, solver_capability, options, **more)

    def _has_writable_names(self) -> bool:
        """Pyomo writes a solver's files in the system's code page."""
        names = (each.name for each in self.component_data_objects((Var, Constraint, Objective)))
        try:
            "".join(names).encode("utf-8" if sys.flags.utf8_mode else locale.getencoding())
        except UnicodeEncodeError:
            return False
        return True

    def __reduce_ex__(self, protocol: Any) -> Any:
        import cloudpickle

        instance, usual = self, super().__reduce_ex__

        class WithFunctions(cloudpickle.Pickler):
            def reducer_override(self, each: Any) -> Any:
                return usual(protocol) if each is instance else super().reducer_override(each)

        packed = io.BytesIO()
        WithFunctions(packed).dump(self)
        return pickle.loads, (packed.getvalue(),)

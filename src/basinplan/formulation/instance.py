"""What `create_instance` returns: a ConcreteModel with two of Pyomo's pitfalls taken out."""

import io
import pickle
from pathlib import Path
from typing import Any

from pyomo.core import ConcreteModel


class BasinInstance(ConcreteModel):
    """It can be pickled though its rules are lambdas, and any Ipopt reads its .nl file rightly."""

    def write(
        self,
        filename: Any = None,
        format: Any = None,
        solver_capability: Any = None,
        io_options: dict[str, Any] | None = None,
        **more: Any,
    ) -> Any:
        """As Pyomo's own. A user may nest Expressions too; `named_expressions.py` has the harm."""
        if str(format or Path(filename or "").suffix[1:]) == "nl":
            io_options = {"export_defined_variables": False} | (io_options or {})
        return super().write(filename, format, solver_capability, io_options or {}, **more)

    def __reduce_ex__(self, protocol: Any) -> Any:
        import cloudpickle

        instance, usual = self, super().__reduce_ex__

        class WithFunctions(cloudpickle.Pickler):
            def reducer_override(self, each: Any) -> Any:
                return usual(protocol) if each is instance else super().reducer_override(each)

        packed = io.BytesIO()
        WithFunctions(packed).dump(self)
        return pickle.loads, (packed.getvalue(),)

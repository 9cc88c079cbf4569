"""Filling a user's own sets and parameters, which Pyomo's reader does.

That reader turns a name such as 007 into a number, while a basin's names are text.
"""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count, islice, product
from pathlib import Path
from typing import Any

from pyomo.core import Constraint, Objective, Set, Var

from basinplan.basin.basin import Basin
from basinplan.basin.sources import LOADED_AS_TEXT, LOADED_FOLDER, ModelData
from basinplan.errors import bad_input, listing
from basinplan.formulation.ascii_data import as_ascii, restored
from basinplan.formulation.blocks.shared import ours

Column = tuple[Any, str, int]  # namespace, component, and place in its index; −1 is its value
Reading = dict[Column, Callable[[Any], Any]]

# Which places in each of our sets hold names.
_NAMES_AT = {"N": "n", "S": "n", "T": ".", "USERS": "nn.", "ARCS": "nnn."}
_MOST_TRIALS = 64


def with_own_data(
    model: Any, basin: Basin, given: dict[str, Any], build: Callable[[Any], Any]
) -> Any:
    """The instance. A number is read as a name wherever the model uses it as one."""
    portal = _portal(model, basin.model_data)
    stated = _spaces(portal)
    names = _numeric_names(basin)

    def as_name(number: Any) -> Any:
        spellings = names.get(number, [number]) if isinstance(number, int | float) else [number]
        if len(spellings) > 1:
            raise bad_input(
                f"{number} may mean {' or '.join(map(str, spellings))}", "Put it in quotes."
            )
        return spellings[0]

    def built(reading: Reading) -> Any:
        for space, components in stated.items():
            for name, data in components.items():
                portal.data(namespace=space)[name] = _read(model, space, name, data, reading)
        for name, data in given.items():
            portal[name] = data
        return build(portal)

    sure: Reading = {}
    doubtful = []
    for column, declared, cells in _columns(model, stated) if names else ():
        numbers = [cell for cell in cells if isinstance(cell, int | float)]
        if declared == "n":
            sure[column] = as_name
        elif not declared and numbers and all(number in names for number in numbers):
            doubtful.append(column)
    return _settled(built, sure, doubtful, as_name) if doubtful else built(sure)


def _settled(
    built: Callable[[Reading], Any], sure: Reading, doubtful: list[Column], as_name: Any
) -> Any:
    """1 may be a reservoir or a period. The wrong reading fails, or matches nothing."""

    def outcome(reading: Reading) -> list[Any] | None:
        with suppress(Exception):  # the user's rules may raise anything
            return _fingerprint(built(reading))
        return None

    trials = (
        sure | dict(zip(doubtful, ways, strict=True))
        for ways in product((_same, as_name), repeat=len(doubtful))
    )
    reading = next((r for r in islice(trials, _MOST_TRIALS) if outcome(r) is not None), sure)
    for column in doubtful if reading is not sure else ():
        number, name, nothing = (
            outcome(reading | {column: way}) for way in (_same, as_name, _unmatched)
        )
        fitting = [
            way for way, seen in ((_same, number), (as_name, name)) if seen not in (None, nothing)
        ]
        if len(fitting) == 2 and number != name:
            raise bad_input(
                f"the numbers in {column[1]} could be names or plain numbers",
                "Declare which, with within=model.N or within=model.T.",
            )
        reading[column] = fitting[0] if fitting else reading[column]
    return built(reading)


def with_python_data(model: Any, portal: Any, data: Any) -> Any:
    """The portal, with the user's own sets and parameters from a script.

    Args:
        model: The BasinModel that they are to fill.
        portal: A DataPortal or a data dict, with the basin's data.
        data: What was passed to `create_instance` as `data`: a DataPortal or a data dict.
    """
    from pyomo.environ import DataPortal

    defaults = _defaults(data) if isinstance(data, DataPortal) else {}
    spaces = _spaces(data) if isinstance(data, DataPortal) else data
    if not isinstance(spaces, dict) or set(spaces) - {None}:
        raise bad_input(
            "`data` is not a DataPortal or a data dict with no namespace",
            'Write it as {None: {"most_pumped": {None: 0.5}}}.',
        )
    stated, own = spaces.get(None, {}), model.open_names()
    if others := [name for name in stated | defaults if name not in own]:
        raise bad_input(
            f"`data` fills only the model's own sets and parameters, and not {listing(others)}",
            "Declare it in the model, or if it is part of the basin, change it there.",
        )
    if not isinstance(portal, DataPortal):
        portal = DataPortal(model=model, data_dict=portal)
    for name, entries in stated.items():
        portal[name] = entries
    _defaults(portal).update(defaults)
    return portal


def _spaces(portal: Any) -> dict[Any, dict[str, Any]]:
    return {space: dict(portal.data(namespace=space)) for space in portal.namespaces()}


def _defaults(portal: Any) -> dict[str, Any]:
    """What `param name default ...` has set. Pyomo offers no public way to it."""
    return portal._default


def _same(cell: Any) -> Any:
    return cell


def _unmatched(cell: Any) -> str:
    return f"\0{cell}"


def _fingerprint(instance: Any) -> list[Any]:
    """What the instance states, without the names of the user's own components."""
    from pyomo.repn import generate_standard_repn

    variables = list(instance.component_data_objects(Var))
    place = {id(variable): n for n, variable in enumerate(variables)}
    seen: list[Any] = [(v.bounds, v.fixed and v.value) for v in variables]
    own = {id(component) for component in ours(instance).values()}
    for row in instance.component_data_objects((Constraint, Objective), active=True):
        if id(row.parent_component()) not in own:
            is_limit = row.ctype is Constraint
            terms = generate_standard_repn(row.body if is_limit else row.expr, quadratic=False)
            columns = [place.get(id(v)) for v in (*terms.linear_vars, *terms.nonlinear_vars)]
            seen.append(
                (columns, terms.linear_coefs, terms.constant, is_limit and (row.lb, row.ub))
            )
    return seen


def _portal(model: Any, data: ModelData) -> Any:
    from pyomo.environ import DataPortal

    portal = DataPortal(model=model, data_dict={None: {}})
    with tempfile.TemporaryDirectory() as folder:
        for name, content in data.loaded:
            if Path(name).suffix in LOADED_AS_TEXT:
                content = as_ascii(content.decode()).encode()
            Path(folder, name).write_bytes(content)
        path = Path(folder, "model.dat")
        for place, text in data.statements:
            statement = as_ascii(text).replace(as_ascii(LOADED_FOLDER), Path(folder).as_posix())
            # Only the folder's name may be outside ASCII, and Pyomo reads it in the code page.
            path.write_text(statement + "\n", "locale")
            try:
                portal.load(filename=str(path))
            except Exception as error:  # Pyomo's reader raises many kinds
                said = " ".join(restored(str(error)).replace(folder, "").split())[:300]
                remedy = "Check it against the model's declaration."
                raise bad_input(
                    f"Pyomo cannot read this statement ({said})", remedy, *place
                ) from None
    with_letters = DataPortal(model=model, data_dict=restored(_spaces(portal)))
    _defaults(with_letters).update(restored(_defaults(portal)))
    return with_letters


def _numeric_names(basin: Basin) -> dict[float, list[str]]:
    texts = {row.name for row in (*basin.reservoirs, *basin.links)}  # type: ignore[attr-defined]
    texts |= {row.user for row in basin.demands} | set(
        basin.sequences.labels if basin.sequences else ()
    )
    names: dict[float, list[str]] = {}
    for text in sorted(texts):
        with suppress(ValueError):
            names.setdefault(float(text), []).append(text)
    return names


def _declared(model: Any, domain: Any) -> str:
    """A letter for each place in a set's members, as far as known: n is a name, . a number."""
    if domain is None:
        return ""
    letters = ""
    for part in domain.subsets(expand_all_set_operators=False):
        if model.component(part.local_name) is part and part.local_name in _NAMES_AT:
            letters += _NAMES_AT[part.local_name]
        elif part.parent_block() is None and part.local_name not in ("Any", "AnyWithNone"):
            letters += "."  # Reals and the like
        elif part.ctype is Set and part.domain is not part and part.domain.parent_block() is model:
            letters += _declared(model, part.domain)
        else:
            return letters
    return letters


def _tuple(cell: Any) -> tuple[Any, ...]:
    return cell if isinstance(cell, tuple) else (cell,)


def _columns(
    model: Any, stated: dict[Any, dict[str, Any]]
) -> Iterator[tuple[Column, str, list[Any]]]:
    """Each place in the data that may hold names, how it is declared, and what it holds."""
    for space, components in stated.items():
        for name, data in components.items():
            component = model.component(name)
            if component is None or not isinstance(data, dict):
                continue
            is_set = component.ctype is Set
            keys = [_tuple(key) for key in data if key is not None]
            cells = [_tuple(c) for each in data.values() for c in (each if is_set else [each])]
            index = _declared(model, component.index_set()) if keys else ""
            within = _declared(model, component.domain)
            for rows, letters, sign in ((keys, index, 1), (cells, within, -1)):
                for at in range(max(map(len, rows), default=0)):
                    place = at if sign > 0 else -1 - at
                    held = [row[at] for row in rows if len(row) > at]
                    yield (space, name, place), letters[at : at + 1], held


def _read(model: Any, space: Any, name: str, data: Any, reading: Reading) -> Any:
    if not any(column[:2] == (space, name) for column in reading):
        return data

    def changed(cell: Any, first: int, step: int) -> Any:
        ways = (reading.get((space, name, first + step * at), _same) for at in count())
        parts = tuple(way(part) for part, way in zip(_tuple(cell), ways, strict=False))
        return parts if isinstance(cell, tuple) else parts[0]

    is_set = model.component(name).ctype is Set
    return {
        changed(key, 0, 1): [changed(c, -1, -1) for c in each] if is_set else changed(each, -1, -1)
        for key, each in data.items()
    }

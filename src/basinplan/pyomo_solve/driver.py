"""What makes `pyomo solve` check its input, drive the solver as we do, and print a plan."""

import io
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import Solution, SolutionStatus, SolverResults
from pyomo.scripting.interface import ExtensionPoint, IPyomoScriptModifyInstance

from basinplan.arrays import paused_collection
from basinplan.basin.basin import Basin
from basinplan.basin.inflow.looking_ahead import looking_ahead
from basinplan.errors import BasinplanError, bad_input, listing
from basinplan.files.read import read_files
from basinplan.formulation.data import ModelInput
from basinplan.formulation.model import BasinModel
from basinplan.output import check_targets
from basinplan.planning.compiling import compile_model
from basinplan.planning.edits.comparison import describe
from basinplan.planning.edits.model_file import Loaded, ModelFile
from basinplan.planning.extraction import Extraction, check_instance
from basinplan.planning.optimise import Optimum, open_solver, optimise
from basinplan.planning.options import PlanOptions, parse_solver_options
from basinplan.planning.plan import Plan
from basinplan.planning.programs import BuiltProgram, benders_program
from basinplan.policies.methods import method_named
from basinplan.pyomo_solve.stand_in import (
    WholeSolutions,
    is_looked_at,
    is_solved_whole,
    load_sequences,
)
from basinplan.reporting import console
from basinplan.reporting.promise import plan_tables, promise_text
from basinplan.reporting.promise.answer import money, seasons_of
from basinplan.reporting.text import paragraph
from basinplan.solving.compiling.compiler import Compiled
from basinplan.solving.solver_settings import SolverSettings
from basinplan.studies.operation import with_operation

_DRIVER = "basinplan"
_COMPUTED = ("dual", "rc", "slack")  # suffixes that follow from any solver's duals
_ENDINGS = {
    "optimal": (pyo.TerminationCondition.optimal, SolutionStatus.optimal),
    "locally_optimal": (pyo.TerminationCondition.locallyOptimal, SolutionStatus.locallyOptimal),
    "feasible": (pyo.TerminationCondition.feasible, SolutionStatus.feasible),
}


@contextmanager
def _exit_on_failure(options: Any) -> Iterator[None]:
    try:
        yield
    except BasinplanError as error:
        console.report_failure(error, as_json=False)
        if options.runtime.catch_errors or options.runtime.logging == "debug":
            raise  # in these modes Pyomo would turn an exit into success
        sys.exit(error.exit_code)


def take_over(options: Any, model: Any) -> ModelInput:
    console.allow_any_name()
    is_solve = "solvers" in options  # `pyomo convert` only writes the instance
    with _exit_on_failure(options), paused_collection():
        _require_abstract(model)
        files = list(options.data.files)
        if not files:
            raise bad_input(
                "no basin is named", "Name its basin.toml, .dat or .xlsx after the model."
            )
        basin = read_files(files, model.open_names())
        if not model.kind.finds_shares:
            basin.require_prices()
        model.require_blocks(basin)
        saved = options.postsolve.save_results if is_solve else options.model.save_file
        check_targets(
            [Path(saved)] if isinstance(saved, str) else [], force=True, inputs=basin.files
        )
    console.warn(basin.warnings)
    basin = looking_ahead(basin)
    options.data.files = []
    model_input = model.usual_input(basin)
    if not (is_solve and (name := options.solvers[0].solver_name)):
        return model_input
    with _exit_on_failure(options), paused_collection():
        file, decomposed = _file_of(options, model), None
        options.solvers[0].suffixes = _suffixes(options.solvers[0].suffixes, model)
        if options.postsolve.print_logfile:  # a plan may take many solves, so each is shown live
            options.postsolve.print_logfile, options.runtime.stream_output = False, True
        # Only of a shipped file is it certain that the decomposed program is Pyomo's own.
        if file.is_stock and not is_solved_whole(options):
            decomposed = benders_program(file, model_input, SolverSettings(name))
    pyo.SolverFactory.register(_DRIVER)(partial(_Driver, name, options, basin, file, decomposed))
    options.solvers[0].solver_name = _DRIVER
    if decomposed and not is_looked_at(options):
        return decomposed.compiled.instance.model_input
    return model_input


def _require_abstract(model: Any) -> None:
    if not isinstance(model, BasinModel) or model.is_constructed():
        raise bad_input(
            f"the model {model.name} is not an abstract BasinModel, so no basin can fill it",
            "Name one with --model-name. For a model of another kind, do not import "
            "pyomo_create_dataportal or pyomo_print_results.",
        )


def _file_of(options: Any, model: BasinModel) -> ModelFile:
    """Pyomo has run the file. Running it again might make another model, so that is never done."""
    file = ModelFile.unrun(Path(options.model.filename))
    if file.is_stock and not options.preprocess:
        return file
    hooks = ExtensionPoint(IPyomoScriptModifyInstance)
    modifiers = tuple(partial(hook.apply, options=options) for hook in hooks)
    return file.as_pyomo_ran_it(Loaded(model, modifiers))


def _suffixes(asked: Iterable[str], model: BasinModel) -> list[str]:
    """Pyomo's help allows a pattern, such as '.*', but it would declare a suffix of that name."""
    names = []
    for pattern in (each.strip("'\"") for each in asked):
        try:
            found = [name for name in _COMPUTED if re.fullmatch(pattern, name)]
        except re.error:
            found = []
        if not (found or pattern.isidentifier()):
            raise bad_input(f"no suffix matches {pattern}", f"Name any of {listing(_COMPUTED)}.")
        names += found or [pattern]
    declared = model.component_map(pyo.Suffix)
    return [name for name in dict.fromkeys(names) if name not in declared]


def print_plan(instance: Any) -> None:
    plan: Plan = instance.plan
    console.warn(plan.warnings)
    lines = plan_tables.objective_lines(plan)
    if plan.assured:
        lines.append(paragraph(promise_text.plan_opening(plan)))
    elif plan.operated:
        seasons = seasons_of(plan.basin, plan.operated["seasons"])
        lines.append(
            f"Operated on {seasons}, it earns {money(plan.basin, plan.operated['mean_profit'])}."
        )
    console.show(
        "\n" + "\n\n".join(["\n".join(lines), *plan_tables.plan_sections(plan, True)]) + "\n"
    )


class _Results(SolverResults):
    def write(self, **options: Any) -> None:
        """Pyomo would write a file in the system's code page, which may lack a name's letters."""
        if "filename" not in options:
            super().write(**options)
            return
        path, text = Path(options.pop("filename")), io.StringIO()
        usual = "json" if path.suffix.casefold() in (".json", ".jsn") else "yaml"
        super().write(**options | {"ostream": text, "format": options.get("format") or usual})
        path.write_text(text.getvalue(), "utf-8")


class _Driver:
    """Stands in for the named solver, to scale, linearise, break ties and check around it."""

    def __init__(
        self,
        name: str,
        command: Any,
        basin: Basin,
        file: ModelFile,
        decomposed: BuiltProgram | None,
        executable: str | None = None,
        solver_io: str | None = None,
    ) -> None:
        self.name, self.command, self.basin = name, command, basin
        self.file, self.decomposed = file, decomposed
        self.executable, self.solver_io = executable, solver_io
        self.options: dict[str, Any] = {}

    def __enter__(self) -> "_Driver":
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to release."""

    def set_options(self, given: Any) -> None:
        with _exit_on_failure(self.command):
            options = (
                parse_solver_options([given]) if isinstance(given, str) else dict(given.value())
            )
        self.options |= {name: value for name, value in options.items() if value is not None}

    def _choices(self) -> PlanOptions:
        options, ours = dict(self.options), {}
        for option, field in (("timelimit", "time_limit"), ("basinplan_tolerance", "tolerance")):
            if option in options:
                try:
                    ours[field] = float(options.pop(option))
                except ValueError:
                    raise bad_input(f"{option} is not a number", "Give a number.") from None
        return PlanOptions(
            self.name, options, ours.get("time_limit"), ours.get("tolerance", PlanOptions.tolerance)
        )

    def _settings(
        self, instance: Any, choices: PlanOptions, asked: dict[str, Any]
    ) -> SolverSettings:
        interface = {
            key: asked[key] for key in ("keepfiles", "symbolic_solver_labels") if asked.get(key)
        }
        if "keepfiles" in interface:
            folder = tempfile.mkdtemp(prefix="pyomo-")
            interface["logfile"] = str(Path(folder, "solver.log"))
            console.say(f"Solver files are kept in {folder}")
        others = [
            s
            for s in instance.component_objects(pyo.Suffix, active=True)
            if s.local_name not in _COMPUTED
        ]
        return replace(
            choices.settings_for(instance.basin),
            executable=self.executable,
            show_log=bool(asked.get("tee")),
            solver_io=self.solver_io,
            interface=interface,
            on_instance=bool(interface or others),
        )

    def _whole(self, file: ModelFile, instance: Any) -> BuiltProgram:
        if file.is_stock and not self.command.transform:
            return BuiltProgram(compile_model(instance))
        edits = describe(file, instance)
        return BuiltProgram(edits.compiled, edits)

    def _assure(self, instance: Any, choices: PlanOptions, settings: SolverSettings) -> Any:
        """The model is solved for each sequence, so the instance is left holding the promise,
        and the mean flows and volumes of operating it."""
        has_suffixes = any(instance.component_objects(pyo.Suffix, active=True))
        if (
            self.command.transform
            or self.command.data.namespaces
            or settings.interface
            or has_suffixes
        ):
            raise bad_input(
                "the assured model is solved once for each sequence and priority, so there is no "
                "one instance to transform, keep or give duals for",
                "Drop that option.",
            )
        plan = with_operation(method_named(instance.method).plan(self.basin, choices))
        instance.plan = plan.with_input_notes()
        for variable in instance.component_data_objects(pyo.Var):
            variable.set_value(0, skip_validation=True)
        means = {"release": plan.schedule.release, "flow": plan.schedule.flow}
        for name, levels in (means | {key: plan.paths[key] for key in ("volume", "spill")}).items():
            for variable, level in zip(instance.component(name).values(), levels.flat, strict=True):
                variable.set_value(float(level), skip_validation=True)
        for priority in instance.PRIORITIES:
            users = (user for user in instance.USERS if instance.user_priority[user] == priority)
            granted = sum(instance.release[user].value for user in users)
            instance.granted[priority].set_value(granted, skip_validation=True)
        return self._results(instance, plan, Solution(), pyo.maximize)

    def _results(self, instance: Any, plan: Plan, solution: Any, sense: Any) -> Any:
        results = _Results()
        results.solver.name, results.solver.status = self.name, pyo.SolverStatus.ok
        results.solver.termination_condition, solution.status = _ENDINGS[plan.status]
        sizes = instance.nvariables(), instance.nconstraints()
        if isinstance(instance.solutions, WholeSolutions):
            sizes = instance.solutions.sizes()
        results.problem.number_of_variables, results.problem.number_of_constraints = sizes
        results.problem.sense, solution.gap = sense, plan.gap
        solution._cuid = False  # Pyomo reads this, and offers no other way to set it
        instance.solutions.clear()  # the solver's own, from before ties were broken
        instance.solutions.add_solution(solution, None)
        return results

    def solve(self, instance: Any, **asked: Any) -> Any:
        with _exit_on_failure(self.command), paused_collection():
            choices, file = self._choices(), self.file
            settings = self._settings(instance, choices, asked)
            if instance.kind.finds_shares:
                return self._assure(instance, replace(choices, model=(file,)), settings)
            built = self.decomposed or self._whole(file, instance)
            compiled, cuts = built.compiled, built.benders
            optimum = optimise(compiled, open_solver(compiled, settings, cuts))
            check_instance(compiled, optimum.x, settings.name)
            plan = Extraction(built, optimum).plan(instance.method, settings)
            if cuts:
                cuts.load_shared(instance, optimum.x)
                if instance.model_input.sequences is cuts.sequences:
                    load_sequences(instance, cuts.by_sequence(optimum.x))
                else:
                    instance.solutions = WholeSolutions(instance, cuts, optimum.x, plan.objective)
            if plan.adapts and (self.command.transform or self.command.data.namespaces):
                note = "The promise was not operated: that takes no --transform or --namespace."
                plan = replace(plan, notes=(*plan.notes, note))
            elif not plan.schedule.refusal:  # else the plan's notes say why it cannot be operated
                plan = with_operation(replace(plan, choices=replace(choices, model=(file,))))
        advice = method_named(plan.method).advice(plan.basin)
        instance.plan = replace(plan, notes=(*plan.notes, *advice)).with_input_notes()

        solution = Solution()
        _add_suffixes(solution, compiled, optimum)
        sense = pyo.minimize if compiled.sense > 0 else pyo.maximize
        return self._results(instance, plan, solution, sense)


def _add_suffixes(solution: Any, compiled: Compiled, optimum: Optimum) -> None:
    """A dual or reduced cost is the change in the objective for a unit more, on every solver."""
    program, count, x = compiled.program, len(compiled.constraints), optimum.x
    found: dict[str, Any] = {name: compiled.instance.component(name) for name in _COMPUTED}
    wanted = {
        name: each for name, each in found.items() if getattr(each, "ctype", None) is pyo.Suffix
    }
    if not wanted:
        return
    level, rows = program.rows.activity(x), program.rows
    slack = np.where(np.isfinite(rows.upper), rows.upper - level, rows.lower - level)
    values = {"slack": slack * compiled.row_scale}
    if optimum.duals is not None:
        duals, unit = optimum.duals[:count], compiled.sense * compiled.money
        values["dual"] = unit * duals / compiled.row_scale
        if not (program.opaque or program.products):
            values["rc"] = unit * program.prices(x, duals) / compiled.column_scale
    for name, suffix in wanted.items():
        if name not in values:
            console.warn([f"The solver gave no {name} for this model."])
            continue
        is_by_column = name == "rc"
        entries = solution.variable if is_by_column else solution.constraint
        for each, value in zip(
            compiled.nodes if is_by_column else compiled.constraints,
            (values[name] + 0.0).tolist(),
            strict=True,
        ):
            if not is_by_column or each.is_variable_type():
                suffix[each] = value
                entries.setdefault(each.name, {})[name.capitalize()] = value

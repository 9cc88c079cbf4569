"""Which methods the user's options ask for, and whether those methods can use them."""

from collections.abc import Iterable

from basinplan.basin.basin import Basin
from basinplan.errors import InputError, bad_input, listing
from basinplan.planning.options import PlanOptions
from basinplan.policies.method import Method
from basinplan.policies.methods import (
    BASELINE,
    DEFAULT,
    RULES,
    UNPRICED,
    all_methods,
    is_baseline,
    method_named,
)
from basinplan.policies.rules.own_limits import own_limits
from basinplan.policies.rules.season_index import SeasonIndex


def implied_methods(options: PlanOptions) -> list[Method]:
    """Those that an option asks for without naming them."""
    return [m for m in all_methods() if any(getattr(options, name) for name in m.implied_by)]


def methods_of_files(options: PlanOptions) -> list[Method]:
    """For each of the user's model files, the first method that solves such a model."""
    methods = all_methods()
    own = {next(m for m in methods if m.kind == file.kind) for file in options.model}
    return [method for method in methods if method in own]


def methods_accepting(option: str) -> list[Method]:
    return [method for method in all_methods() if option in method.accepts]


def methods_for_options(options: PlanOptions) -> list[Method]:
    """For each option that was given and that only some methods take, the first that takes it."""
    return [methods_accepting(name)[0] for name in _own_options() if getattr(options, name)]


def _own_options() -> list[str]:
    return list(dict.fromkeys(name for method in all_methods() for name in method.accepts))


def _default_method(basin: Basin) -> Method:
    return method_named(DEFAULT if basin.has_values else UNPRICED)


def _named_methods(asked: Iterable[str] | str | None) -> list[Method]:
    names = [asked] if isinstance(asked, str) else asked or ()
    return [method_named(name) for name in names]


def one_method(basin: Basin, asked: str | None, options: PlanOptions) -> Method:
    """The method of a single plan, which a model file or an option may imply."""
    if len(options.model) > 1 and not asked:
        raise bad_input("one plan takes one model file", "Name one, or use `compare`.")
    method = method_named(asked) if asked else _default_method(basin)
    if not asked and options.model:
        (method,) = methods_of_files(options)
    if (implied := implied_methods(options)) and (not asked or is_baseline(method.name)):
        method = implied[0]
    check_options([method], options)
    return method


def several_methods(
    asked: Iterable[str] | str | None, options: PlanOptions, usual: list[Method] | None = None
) -> tuple[list[Method], list[str]]:
    """The methods of a study, baseline first, and notes on any that is not on equal terms.

    If none is named and there is no model file, they are `usual`, or else all the usual ones.
    """
    methods = _named_methods(asked) or methods_of_files(options)
    methods = methods or usual or [method for method in all_methods() if method.is_usual]
    methods = list(dict.fromkeys([method_named(BASELINE), *methods, *implied_methods(options)]))
    check_options(methods, options)
    plain = [method.name for method in methods if not method.is_modelled_in(options)]
    if len(plain) in (0, len(methods)):
        return methods, []
    return methods, [
        f"No model file was given for {listing(plain)}, so it does not obey your additions "
        "while the baseline does. Repeat --model with one for it."
    ]


def study_methods(
    basin: Basin, asked: Iterable[str] | str | None, options: PlanOptions
) -> tuple[list[Method], list[str]]:
    """`several_methods`, but a basin without prices has no baseline to set them beside."""
    if basin.is_priced:
        return several_methods(asked, options)
    methods = list(dict.fromkeys([*_named_methods(asked), *implied_methods(options)]))
    methods = methods or [_default_method(basin)]
    if any(method.buys for method in methods):
        basin.require_prices()
    check_options([*methods, method_named(RULES)], options)
    return methods, []


def with_rules(
    basin: Basin, methods: list[Method], options: PlanOptions
) -> tuple[list[Method], list[str]]:
    """The methods and the authority's own rules, or else a note on why those are left out."""
    rules = method_named(RULES)
    if rules in methods:
        return methods, []
    try:
        own_limits(basin, rules.model_file(options), SeasonIndex(basin), options.is_followed)
    except InputError as refusal:
        return methods, [f"There is no row for the rules: {refusal.problems[0].message}."]
    return [*methods, rules], []


def check_options(methods: list[Method], options: PlanOptions) -> None:
    """An option or a model file that none of these methods would use is refused."""
    accepted = {name for method in methods for name in method.accepts}
    for name in _own_options():
        if getattr(options, name) and name not in accepted:
            users = [method.name for method in methods_accepting(name)]
            raise bad_input(
                f"--{name.replace('_', '-')} is for the {' or '.join(users)} method",
                f"Use --method {users[0]}, or drop it.",
            )
    used = [method.model_file(options) for method in methods]
    for file in options.model:
        if file not in used:
            names = " or ".join(method.name for method in methods)
            message = f"this is a {file.kind.name} model, not one for {names}"
            raise bad_input(message, "Drop --method, or this file.", file.path)

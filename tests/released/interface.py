"""Describes the package's interface as JSON values, and finds what a later version broke."""

import argparse
import ast
import dataclasses
import importlib
import inspect
from pathlib import Path

import pydantic

import mendgym
from mendgym.cli import COMMANDS

# In the manual, or returned by something that is, but in no `__all__`.
DOCUMENTED = {
    "0.1.0": (
        "mendgym.agents.baselines:Baseline",
        "mendgym.planning.outlook:Outlook",
        "mendgym.planning.schedule:Doubt",
        "mendgym.planning.schedule:Job",
        "mendgym.planning.shortfalls:Shortfall",
    ),
    "0.2.0": (
        "mendgym.planning.plant.schedule:Inspection",
        "mendgym.planning.plant.schedule:Lever",
        "mendgym.planning.plant.schedule:Order",
        "mendgym.planning.plant.schedule:PlantJob",
        "mendgym.planning.plant.schedule:Unsaved",
        "mendgym.problem.published:Cracks",
        "mendgym.problem.published:KOutOfN",
        "mendgym.report.life:write_life_report",
        "mendgym.solvers.plant.exact:ExactPolicy",
        "mendgym.solvers.plant.tables:Assumptions",
        "mendgym.solvers.policy:play",
    ),
}
REQUIRED = "<required>"
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def defined_names():
    """Each module, with the names without an underscore that its own source defines."""
    root, modules = Path(mendgym.__file__).parent, {}
    for path in sorted(root.rglob("*.py")):
        parts = path.relative_to(root.parent).with_suffix("").parts
        module = ".".join(parts).removesuffix(".__init__")
        if "._" in module:
            continue
        names = set()
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                names.add(node.name)
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                for target in getattr(node, "targets", None) or [node.target]:
                    stored = (n for n in ast.walk(target) if isinstance(n, ast.Name))
                    names |= {n.id for n in stored if isinstance(n.ctx, ast.Store)}
        modules[module] = sorted(name for name in names if not name.startswith("_"))
    return modules


def public_interface(documented):
    """The description of each exported or documented object, and of each member of a class."""
    paths = list(documented)
    for module in defined_names():
        exported = getattr(importlib.import_module(module), "__all__", ())
        paths += [f"{module}:{name}" for name in exported if not name.startswith("_")]
    paths += [f"{path}.{name}" for path in paths for name in _members(find(path))]
    return {path: describe(path) for path in sorted(paths)}


def find(path):
    """The object at `module:name` or `module:Class.member`. A field stands for itself."""
    module, _, names = path.partition(":")
    name, _, member = names.partition(".")
    found = getattr(importlib.import_module(module), name)
    if not member:
        return found
    return member if member in _fields(found) else getattr(found, member)


def describe(path):
    """A callable's parameters, a constant's value, or nothing for what only has to exist."""
    found = find(path)
    if inspect.isclass(found) and issubclass(found, pydantic.BaseModel):
        return {"parameters": [_field(*named) for named in found.model_fields.items()]}
    if inspect.isclass(found) and issubclass(found, BaseException):
        return {"includes": [base.__name__ for base in found.__mro__]}
    if callable(found):
        parameters = inspect.signature(found).parameters.values()
        return {"parameters": [f"{p.name} {p.kind.name} {_text(p.default)}" for p in parameters]}
    if "." in path.partition(":")[2]:
        return {}
    if isinstance(found, tuple | list | dict):
        return {"includes": [_text(item) for item in found]}
    return {"value": _text(found)}


def breaks(released, now):
    """What a caller of the released object would trip over. Additions are allowed."""
    problems = [
        f"lost {x}" for x in released.get("includes", ()) if x not in now.get("includes", ())
    ]
    if released.get("value", now.get("value")) != now.get("value"):
        problems.append(f"{released['value']} became {now.get('value')}")
    if "parameters" in released:
        problems += _parameter_breaks(released["parameters"], now.get("parameters", ()))
    return problems


def command_line():
    """Each command's flags and positional arguments."""
    return {command: arguments_of(command) for command in COMMANDS}


def arguments_of(command):
    """By flag, or by place for a positional argument: what it takes, and its default."""
    parser, arguments = argparse.ArgumentParser(add_help=False), {}
    importlib.import_module(f"mendgym.cli.{command.replace('-', '_')}").add_arguments(parser)
    positional = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        for name in action.option_strings or [f"argument {positional.index(action) + 1}"]:
            arguments[name] = {
                "takes": action.nargs,
                "required": action.required,
                "default": _text(action.default),
                "choices": action.choices and [str(choice) for choice in action.choices],
            }
    return arguments


def argument_breaks(released, now):
    """What a released command line would trip over. An argument may come to accept more."""
    wider = {None: ("?", "+", "*"), "?": ("*",), "+": ("*",)}
    problems = [
        f"{name} is now required"
        for name, own in now.items()
        if own["required"] and not released.get(name, {}).get("required")
    ]
    for name, old in released.items():
        if (new := now.get(name)) is None:
            problems.append(f"{name} is gone")
        elif new["takes"] not in (old["takes"], *wider.get(old["takes"], ())):
            problems.append(f"{name} takes another number of values")
        elif not old["required"] and new["default"] != old["default"]:
            problems.append(f"{name}: the default {old['default']} became {new['default']}")
        elif new["choices"] and not set(old["choices"] or [None]) <= set(new["choices"]):
            problems.append(f"{name} has fewer choices")
    return problems


def _parameter_breaks(released, now):
    old, new = ([line.split(" ", 2) for line in lines] for lines in (released, now))
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    problems = []
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if all(kind != other for _, other, _ in new):
                problems.append(f"lost *{name}")
        elif name not in by_name:
            problems.append(f"lost {name}")
        elif by_name[name][1] not in (kind, "POSITIONAL_OR_KEYWORD") or (
            kind in POSITIONAL and by_name[name][0] != place
        ):
            problems.append(f"moved {name}")
        elif default not in (REQUIRED, by_name[name][2]):
            problems.append(f"{name}: the default {default} became {by_name[name][2]}")
    known = {name for name, _, _ in old}
    return problems + [
        f"{name} is now required"
        for name, kind, default in new
        if name not in known and default == REQUIRED and not kind.startswith("VAR_")
    ]


def _members(found):
    if not inspect.isclass(found):
        return []
    own = [base for base in found.__mro__ if base.__module__.startswith("mendgym")]
    names = {name for base in own for name in vars(base)} | _fields(found)
    return [name for name in names if not name.startswith("_")]


def _fields(kind):
    if dataclasses.is_dataclass(kind):
        return {field.name for field in dataclasses.fields(kind)}
    return set(getattr(kind, "model_fields", ()))


def _field(name, field):
    default = (
        REQUIRED if field.is_required() else _text(field.get_default(call_default_factory=True))
    )
    return f"{name} KEYWORD_ONLY {default}"


def _text(value):
    """A value in words that hold on any machine, and wherever its class has moved to."""
    if value is inspect.Parameter.empty:
        return REQUIRED
    if isinstance(value, Path):
        return repr(value.as_posix())
    if isinstance(value, str | int | float | tuple | list | dict | slice | None):
        return repr(value)
    return getattr(value, "__name__", type(value).__name__)

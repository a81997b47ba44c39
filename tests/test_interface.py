"""The public interface is a promise: names, parameters and flags may be added, never taken away.

After adding some, record them with `python -m tests.test_interface`.
"""

import argparse
import inspect
import json
from pathlib import Path

import ucm_pymc as ucm
from ucm_pymc.cli.parser import make_parser

RECORD = Path(__file__).with_name("interface.json")


def parameters(function):
    """Each parameter as text: its position if it has one, its name, and its default."""
    found = []
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        position = f"{place}:" if p.kind == p.POSITIONAL_OR_KEYWORD else ""
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        found.append(
            position + stars + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        )
    return found


def describe(name, item):
    if inspect.ismodule(item):
        for member in item.__all__:
            yield from describe(f"{name}.{member}", getattr(item, member))
    elif not inspect.isclass(item):
        yield name, parameters(item) if inspect.isroutine(item) else []
    else:
        ours = [base for base in item.__mro__ if base.__module__.startswith("ucm_pymc")]
        members = {
            key: getattr(item, key) for base in ours for key in vars(base) if hasattr(item, key)
        }
        maker = members.get("__init__") or members.get("__new__")
        yield name, parameters(maker) if maker else []
        for key, member in members.items():
            if not key.startswith("_") and (
                inspect.isroutine(member) or isinstance(member, property)
            ):
                yield f"{name}.{key}", parameters(member) if callable(member) else []


def interface():
    found = dict(describe("ucm", ucm))
    (commands,) = [a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction)]
    for command, parser in commands.choices.items():
        found[f"ucm {command}"] = [s for a in parser._actions for s in a.option_strings or [a.dest]]
    return found


def missing(recorded, present):
    gone = [name for name in recorded if name not in present]
    kept = recorded.keys() & present.keys()
    return gone + [
        f"{name}: {p}" for name in kept for p in recorded[name] if p not in present[name]
    ]


def test_nothing_that_was_public_has_gone_or_changed():
    assert missing(json.loads(RECORD.read_text("utf-8")), interface()) == []


def test_everything_public_is_on_record():
    assert missing(interface(), json.loads(RECORD.read_text("utf-8"))) == []


def test_a_lost_name_or_a_changed_default_is_noticed():
    assert missing({"f": ["0:x", "y=1"], "g": []}, {"f": ["0:x", "y=2"]}) == ["g", "f: y=1"]


def test_public_functions_and_classes_have_docstrings():
    names = [name.split(".")[1:] for name in interface() if name.startswith("ucm.")]
    for path in names:
        item = ucm
        for part in path:
            item = getattr(item, part)
        assert inspect.getdoc(item), path


if __name__ == "__main__":
    now = interface()
    lost = missing(json.loads(RECORD.read_text("utf-8")), now) if RECORD.exists() else []
    if lost:
        raise SystemExit(f"These are promised and missing: {lost}")
    lines = [f"  {json.dumps(name)}: {json.dumps(now[name])}" for name in sorted(now)]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")

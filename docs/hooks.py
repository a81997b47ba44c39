"""Fill the site's first page from the README, and its API reference from the public names."""

import inspect
import re
from pathlib import Path

import ucm_pymc as ucm
from ucm_pymc.components.expression import Expression

README = Path(__file__).resolve().parents[1] / "README.md"


def entries(objects):
    return "\n\n".join(f"::: {item.__module__}.{item.__name__}" for item in objects)


def reference():
    sections = {}
    for name in ucm.__all__:
        item = getattr(ucm, name)
        if inspect.ismodule(item):
            sections[f"`ucm.{name}`"] = [getattr(item, member) for member in item.__all__]
        else:
            folder = item.__module__.split(".")[1]
            sections.setdefault(f"`ucm`: {folder}", []).append(item)
    sections["`ucm`: components"].append(Expression)
    ordered = sorted(sections.items(), key=lambda pair: ("." in pair[0], pair[0]))
    return "\n\n".join(f"## {title}\n\n{entries(items)}" for title, items in ordered)


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "index.md":
        text = README.read_text("utf-8").replace("](docs/", "](")
        return re.sub(r"\[([^]]+)\]\((?:notebooks|models)/[^)]*\)", r"\1", text)
    return f"{markdown}\n{reference()}" if page.file.src_uri == "api.md" else markdown

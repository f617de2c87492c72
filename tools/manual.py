"""MkDocs hooks: the reference from the source, equations as MathML, and files to download."""

import html
import inspect
import re
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

import compartments
import optimize
import poolwise
import testing_terms
from poolwise.cli import packages
from poolwise.cli.typer_commands import request_of
from poolwise.commands.flags import flags_of, spelling
from poolwise.errors import OneOf
from poolwise.scenario.schema import Section, sections_in

ROOT = Path(__file__).parent.parent
_LINKED = ("notebooks/*.ipynb", "poolwise/courses/*.toml")


def _table(headers: list[str], rows: list[list[str]]) -> str:
    cells = [[" ".join(cell.replace("|", "\\|").split()) for cell in row] for row in rows]
    lines = (f"| {' | '.join(row)} |" for row in [headers, ["---"] * len(headers), *cells])
    return "\n".join(lines) if rows else ""


def commands() -> Iterator[str]:
    """Each command's flags, as its `--help` has them."""
    for name, package in packages().items():
        flags = flags_of(request_of(name, package.__name__)).values()
        yield f"## {name}\n\n{package.__doc__}"
        rows = [[f"`{spelling(flag)}`", html.escape(flag.help, False)] for flag in flags]
        yield _table(["Argument", "Meaning"], rows)


def _default(value: Any) -> str:
    if isinstance(value, bool):
        return f"`{str(value).lower()}`"
    if isinstance(value, int | float):
        return f"{value:,.12g}" if value < 1e9 else "never"
    if isinstance(value, tuple):
        return ", ".join(map(_default, value))
    return f"`{value}`" if value else ""


def scenario_keys(table: type[Section] = poolwise.Scenario, path: str = "") -> Iterator[str]:
    """Each table of a scenario, with every key's default and rule."""
    rows = []
    for name, key in table.declared().items():
        field = table.model_fields[name]
        allowed = ", ".join(key.rule.choices) if isinstance(key.rule, OneOf) else ""
        default = "required" if field.is_required() else _default(field.default)
        rows.append([f"`{name}`", default, key.help, key.range.rule if key.range else allowed])
    yield f"## [{path}]" if path else "## At the top of the file"
    yield _table(["Key", "Default", "Meaning", "Allowed"], rows)
    for name, field in table.model_fields.items():
        step = f"{name}.NAME" if typing.get_origin(field.annotation) is dict else name
        is_by_group = path.startswith("strategies") and name == "groups"
        for inner in () if is_by_group else dict.fromkeys(sections_in(field.annotation)):
            yield from scenario_keys(inner, f"{path}.{step}".lstrip("."))


def _documented(thing: Any) -> str:
    """A docstring as Markdown, with its sections of arguments and attributes as tables."""

    def section(found: re.Match[str]) -> str:
        entries = re.findall(r"^ {4}(\S+): (.*(?:\n {8}.*)*)", found[2], re.MULTILINE)
        if found[1] in ("Returns", "Raises"):
            return f"**{found[1]}:** {' '.join(found[2].split())}\n"
        title = "Argument" if found[1] == "Args" else "Attribute"
        return _table([title, "Meaning"], [[f"`{name}`", text] for name, text in entries]) + "\n"

    text = (inspect.getdoc(thing) or "") + "\n"
    return re.sub(r"^(Args|Attributes|Returns|Raises):\n((?: {4}.*\n)+)", section, text, flags=re.M)


def _members(kind: type) -> list[list[str]]:
    """Methods and properties by their docstrings, and fields by the text that follows each."""
    rows = {}
    for base in reversed(kind.__mro__):
        if base.__module__.split(".")[0] not in {package.__name__ for package in _PACKAGES}:
            continue
        fields = re.findall(r'^ {4}(\w+): .*\n {4}"""(.*?)"""', inspect.getsource(base), re.M)
        rows |= dict(fields)
        for name, member in vars(base).items():
            if inspect.isfunction(member) or isinstance(member, property):
                called = f"{name}()" if inspect.isfunction(member) else name
                rows[called] = (inspect.getdoc(member) or "").partition("\n\n")[0]
    return [[f"`{name}`", text] for name, text in rows.items() if text and name[0] != "_"]


_PACKAGES = poolwise, compartments, testing_terms, optimize


def python_names() -> Iterator[str]:
    """Every public name of the four packages."""
    for package in _PACKAGES:
        yield f"## {package.__name__}"
        for name in sorted(package.__all__, key=str.casefold):
            thing = getattr(package, name)
            yield f"### `{name}` {{#{package.__name__}.{name}}}"
            if inspect.isfunction(thing):
                parameters = inspect.signature(thing).parameters.values()
                shown = [each.name for each in parameters if each.kind != each.KEYWORD_ONLY]
                shown += ["..."] * (len(shown) < len(parameters))
                yield f"`{package.__name__}.{name}({', '.join(shown)})`"
            yield _documented(thing)
            if inspect.isclass(thing):
                yield _table(["It has", "Meaning"], _members(thing))


_GENERATED = {part.__name__: part for part in (commands, scenario_keys, python_names)}


def on_files(files: Any, config: Any) -> None:
    """Put the notebooks and the courses on the site, to download."""
    for path in (path for pattern in _LINKED for path in sorted(ROOT.glob(pattern))):
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=path))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Fill in `<!-- generated: NAME -->`, and point links out of `docs` to those downloads."""
    markdown = re.sub(r"\]\(((?:\.\./)*)\.\./(notebooks|poolwise)/", r"](\1\2/", markdown)
    return re.sub(
        r"<!-- generated: (\w+) -->", lambda name: "\n\n".join(_GENERATED[name[1]]()), markdown
    )


def on_page_content(content: str, **_: Any) -> str:
    """Typeset the equations now, so that the site needs no script from elsewhere."""

    def typeset(found: re.Match[str]) -> str:
        display = "block" if found[1] == "div" else "inline"
        mathml = convert(html.unescape(found[2]), display=display)
        return f"<{found[1]} class=math>{mathml}</{found[1]}>"

    equation = r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>'
    return re.sub(equation, typeset, content, flags=re.DOTALL)

"""Prints docs/settings.md from the schema."""

import ast
import inspect
import itertools
import json
import typing
from collections.abc import Iterator

from pydantic import BaseModel, SecretStr

from noroshi.config.load import section_of
from noroshi.config.settings import Settings

_INTRODUCTION = """\
# Settings

A site has one TOML file, in UTF-8, UTF-16 or Shift_JIS. `noroshi check` lists every mistake in it
or, if there is none, every value, with secrets masked. Unknown keys are refused. Put codes in
quotes, so that a leading zero stays. A change takes effect when the site starts again.

`make docs` makes this page from the schema.
"""


def reference() -> str:
    return "\n".join([_INTRODUCTION, *_section("Top level", "", Settings)])


def _meanings(model: type[BaseModel]) -> dict[str, str]:
    """The string under each field. pydantic could gather these, but would at every start."""
    ours = (one for one in model.__mro__[::-1] if one.__module__.startswith("noroshi."))
    classes = (ast.parse(inspect.getsource(one)).body[0] for one in ours)
    pairs = (itertools.pairwise(one.body) for one in classes if isinstance(one, ast.ClassDef))
    return {
        ast.unparse(field.target): ast.literal_eval(after.value)
        for field, after in itertools.chain.from_iterable(pairs)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }


def _section(heading: str, prefix: str, model: type[BaseModel]) -> Iterator[str]:
    yield f"## {heading}\n"
    meanings = _meanings(model)
    if meanings:
        yield "| Setting | Default | Meaning |\n| --- | --- | --- |"
    for name, field in model.model_fields.items():
        if name in meanings:
            default = "" if field.default is None else f"`{json.dumps(field.default, default=str)}`"
            default = "" if isinstance(field.default, SecretStr) else default
            default = "required" if field.is_required() else default
            yield f"| `{name}` | {default} | {meanings[name]} |"
    yield ""
    for name, field in model.model_fields.items():
        if inner := section_of(field.annotation):
            kind = typing.get_origin(field.annotation)
            path = f"{prefix}{name}.NAME" if kind is dict else f"{prefix}{name}"
            yield from _section(
                f"`[[{path}]]`" if kind is list else f"`[{path}]`", f"{path}.", inner
            )


if __name__ == "__main__":
    print(reference(), end="")

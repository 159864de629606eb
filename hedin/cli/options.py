"""The arguments that the commands with an input share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hedin.recipes.settings import Settings, parse_assignment, read_settings

Input = Annotated[Path, typer.Argument(metavar="INPUT", help="A TOML file, a structure file or a WIEN2k case folder.")]
Functional = Annotated[str | None, typer.Option(help="LDA or PBE (the default).")]
Assignments = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any setting.")]
Output = Annotated[Path | None, typer.Option(metavar="DIR", help="For the results. By default INPUT.hedin, here.")]


def settings_from(path: Path, assignments: list[str] | None, **flags: Any) -> Settings:
    """Flags override `--set`, and that the file."""
    given = {name: value for name, value in flags.items() if value is not None}
    return read_settings(path, dict(map(parse_assignment, assignments or [])) | given)

"""Options that several commands share."""

from typing import Annotated

import typer

ProfileOption = Annotated[
    str, typer.Option("--profile", "-p", metavar="P", help="A YAML file, or a built-in's name.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in denoise.strength=1.2."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document on stdout.")]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace existing outputs.")]

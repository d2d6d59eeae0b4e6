"""phaselab init"""

from pathlib import Path

import click

from phaselab.errors import InputError, suggest


@click.command()
@click.argument("name")
def init(name: str) -> None:
    """Copy a shipped config here, to edit."""
    from phaselab.experiments.config.shipped import shipped_configs
    from phaselab.files.atomic import write_text
    from phaselab.settings import respell

    shipped = shipped_configs()
    name = respell(name.removesuffix(".yaml"), shipped)
    if name not in shipped:
        raise InputError(f"no shipped config is called {name!r}; {suggest(name, shipped)}")
    copy = Path(shipped[name].name)
    if copy.exists():
        raise InputError(f"{copy} already exists; move it, or edit it")
    write_text(copy, shipped[name].read_text(encoding="utf-8"))
    click.echo(f"Wrote {copy}. Edit it, then run: phaselab sweep {copy}")

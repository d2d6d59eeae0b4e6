"""phaselab methods"""

import click


@click.command()
def methods() -> None:
    """List each method, its options and their defaults."""
    import inspect
    import textwrap

    from phaselab.experiments.config.cases import show
    from phaselab.methods.search import starts
    from phaselab.methods.table import METHODS

    for name, method in METHODS.items():
        about = inspect.getdoc(inspect.getmodule(method.solve)) or method.title
        click.echo(textwrap.fill(f"{name}: " + about.split("\n\n")[0], 100))
        for key, field in reversed(method.options.model_fields.items()):
            click.echo(f"  {key:<16} {show(field.default):<15} {field.description}")
        click.echo()
    click.echo("In a config, lam_mu sets lam as a multiple of the paper's mu.")
    click.echo(f"The iterative methods also take start: {', '.join(starts.NAMES)}.")
    click.echo("A function of your own, f(A, b) -> x, is the method mymodule:f.")

"""phaselab methods"""

import click


@click.command()
@click.argument("name", required=False)
def methods(name: str | None) -> None:
    """List each method, or the one with this NAME, with its options and their defaults."""
    import inspect
    import textwrap

    from phaselab.experiments.config.cases import show
    from phaselab.methods.lifted.spectral import BUILT_IN
    from phaselab.methods.search import starts
    from phaselab.methods.table import METHODS, find

    for word, method in [find(name)] if name else METHODS.items():
        about = inspect.getdoc(inspect.getmodule(method.solve)) or method.title
        click.echo(textwrap.fill(f"{word}: " + about.split("\n\n")[0], 100))
        for key in reversed(method.options.names()):
            field = method.options.model_fields[key]
            click.echo(f"  {key:<16} {show(field.default):<15} {field.description}")
        for penalty, function in BUILT_IN.items() if method.penalty and name else ():
            _, *keys = inspect.signature(function).parameters.values()
            defaults = [f"{k.name}={k.default:g}" for k in keys if k.default is not k.empty]
            click.echo(f"  penalty {penalty}({', '.join(defaults)}): {function.__doc__}")
        click.echo()
    click.echo("In a config, lam_mu sets lam as a multiple of the paper's mu.")
    click.echo(f"The iterative methods and the DCA also take start: {', '.join(starts.NAMES)}.")
    click.echo("A function of your own, f(A, b) -> x, is the method mymodule:f.")

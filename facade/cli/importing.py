"""`ogc-facade import`."""

from pathlib import Path

import click


@click.command("import")
@click.argument("file", type=click.Path(path_type=Path))
def import_(file: Path) -> None:
    """Print the settings for a MapProxy set-up, with its caches and its addresses.

    FILE is the mapproxy.yaml. Whatever is not carried over is named on standard error. No server
    is asked.
    """
    from facade.cutover.mapproxy import import_mapproxy

    imported = import_mapproxy(file)
    click.echo(imported.settings.encode(), nl=False)
    for line in imported.omissions:
        click.echo(line, err=True)
    if not imported.settings:
        raise click.ClickException("None of the layers can be served, so there are no settings.")
    summary = f"Layers carried over: {imported.published}."
    if imported.left_out:
        summary += f" Left out: {', '.join(map(repr, imported.left_out))}."
    click.echo(summary, err=True)

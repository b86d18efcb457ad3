"""`ogc-facade schema`."""

import json

import click


@click.command()
def schema() -> None:
    """Print the JSON Schema of the settings, with which an editor completes and checks them.

    Save it as backends.schema.json, and begin the settings with this line:

    \b
    # yaml-language-server: $schema=backends.schema.json
    """
    from facade.config.schema import json_schema

    click.echo(json.dumps(json_schema(), indent=2))

"""`replay`: logged requests, sent to the old server and to the new one."""

import click


@click.command()
def replay() -> None:
    """Send a sample of the logged requests to both servers, and say what differs."""

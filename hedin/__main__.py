"""`python -m hedin` is the `hedin` command."""

from hedin.cli.main import app

app(prog_name="hedin")

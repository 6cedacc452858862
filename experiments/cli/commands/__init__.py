"""A module for each subcommand. Each imports its work when it runs, to keep `--help` quick.

A command is a function under `@command()` that returns its JSON in a `Done`. `cli/__init__.py` lists them.
"""

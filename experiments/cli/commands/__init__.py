"""A module for each subcommand. Each imports its work when it runs, to keep `--help` quick."""

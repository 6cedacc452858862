"""A user's file as a clean table: sources, dates, numbers, column roles and periods."""

from alloc_env.support.moved import keep_paths

keep_paths(__name__, {"periods": "values.periods"})  # a pickled audit holds its calendar

"""Sphinx extensions that make the manual from the README and the packages, so that no list is kept twice."""

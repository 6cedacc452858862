"""Scenarios × routers × seeds, from one file."""

"""Routers that policy search finds, in a family of rules."""

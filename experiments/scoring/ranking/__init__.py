"""Routers beside each other: leaderboards, and the suite's scores."""

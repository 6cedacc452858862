"""Rollouts, evaluation, tuned baselines, users' routers and the leaderboard."""

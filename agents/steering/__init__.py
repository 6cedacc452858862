"""Routers that steer the rule: stock PPO on Steering-v0, for one market or for all."""

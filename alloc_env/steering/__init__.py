"""One rule that treats sellers alike, and the environment in which a few numbers steer it."""

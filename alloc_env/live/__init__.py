"""A router on real orders: the market that shadows them, the router's own state, and their files."""

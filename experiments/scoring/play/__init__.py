"""Play episodes with a router, which may be a user's own code or model."""

"""What a seller believes and does, from its own state alone."""

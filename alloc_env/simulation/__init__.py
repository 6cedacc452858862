"""The Python face of the core: it builds a world, checks input and steps it."""

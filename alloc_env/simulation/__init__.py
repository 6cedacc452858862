"""The Python face of the core: it builds a world, checks input and steps it."""

from alloc_env.simulation.batch import History, Simulation

__all__ = ["History", "Simulation"]

"""Routers that are small networks, trained by an evolution strategy on the simulator."""

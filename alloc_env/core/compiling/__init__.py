"""How kernels are compiled, cached and handed their arrays. Nothing here knows a market."""

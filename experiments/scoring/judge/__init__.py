"""From a router's episodes to its payoff, its verdict and its conduct."""

"""Sellers that learn: their best answer to a frozen router, and an environment to train others in."""

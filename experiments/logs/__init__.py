"""The verdict on an order log, and logs exported from simulations."""

"""How episodes become one number, for one router or for many candidates at once."""

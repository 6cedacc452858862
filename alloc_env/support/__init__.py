"""Small things that know no market."""

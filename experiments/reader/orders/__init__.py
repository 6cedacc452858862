"""From a table's rows to units by period and seller."""

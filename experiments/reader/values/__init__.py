"""What a cell holds: dates, numbers and names."""

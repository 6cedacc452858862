"""What each column is for: dates, sellers, units and statuses."""

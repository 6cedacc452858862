"""A user's file as a clean table: sources, dates, numbers, column roles and periods."""

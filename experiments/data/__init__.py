"""Users' own data: one reader, a market fitted to a demand history, and the audit of an order log."""

"""An order log's own demand through routers, beside the routing that the log records."""

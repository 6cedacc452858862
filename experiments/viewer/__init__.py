"""`watch`: one episode of a few routers on the same demand, as a page to step through."""

"""Routers that learn, their run folders, and sellers' best response to a router."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

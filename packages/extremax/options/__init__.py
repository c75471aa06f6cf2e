"""Groups of settings for `extremax.analyze`."""

from extremax.options._options import Balancing, Harmless, Law, Ring

__all__ = ["Balancing", "Harmless", "Law", "Ring"]

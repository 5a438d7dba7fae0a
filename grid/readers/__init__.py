"""Networks from files and by name. A file is data: nothing in it is run, imported or unpickled."""

from .loading import describe_source, read_network

__all__ = ["describe_source", "read_network"]

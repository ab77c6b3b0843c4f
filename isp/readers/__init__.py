"""From a file of any supported kind to a `Frame`."""

from isp.lazy import lazy_names

__getattr__ = lazy_names(__name__, load="isp.readers.loading")

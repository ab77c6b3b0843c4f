"""One frame from many."""

from isp.lazy import lazy_names

__getattr__ = lazy_names(__name__, stack="isp.stacking.stacker", Stack="isp.stacking.report")

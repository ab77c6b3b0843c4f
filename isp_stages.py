"""In a checkout, makes `stages/` the package `isp_stages`. The wheel installs it under that name.

`isp` imports its stages by this name, because many projects have a `stages` of their own.
"""

from pathlib import Path

__path__ = [str(Path(__file__).with_name("stages"))]

"""Released classes and functions that `isp` itself no longer uses."""

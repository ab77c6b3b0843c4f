"""`python -m isp` is the `isp` command."""

from isp.cli.app import launch

if __name__ == "__main__":
    launch()

"""`python -m isp` is the `isp` command."""

from isp.cli.app import main

if __name__ == "__main__":
    main()

"""The stages of the pipeline: arrays in, arrays out. Nothing here reads files or prints.

The package is `isp_stages`, and answers to `stages` too unless the user has one of that name.
"""

from isp_aliases import serve_stages

if __name__ == "stages":
    serve_stages()

"""`import stages` for an installed `isp`, whose stages are the package `isp_stages`."""

from isp_aliases import serve_stages

serve_stages()

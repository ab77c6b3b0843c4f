"""The page of `isp calibrate`."""

import numpy as np

from isp.calibration.measure import Calibration
from isp.calibration.profile_text import findings
from isp.calibration.transfer import Transfer
from isp.reports.page import CHANNEL_COLORS, new_plot, plot_address, render_page


def calibration_page(result: Calibration, profile_text: str) -> bytes:
    plots = [(iso, _plot(transfer)) for iso, transfer in result.transfers.items()]
    return render_page(
        "calibration.html",
        title="Sensor calibration",
        findings=findings(result),
        plots=plots,
        notes=result.notes,
        profile=profile_text,
    )


def _plot(transfer: Transfer) -> str:
    axes = new_plot("mean above black (DN)", "temporal variance (DN²)")
    styles = (
        zip("RGB", CHANNEL_COLORS, strict=True)
        if len(transfer.curves) == 3
        else [("mono", "black")]
    )
    for (name, color), curve, gain, read in zip(
        styles, transfer.curves, transfer.gain, transfer.read, strict=False
    ):
        ends = np.array([0, curve[0].max()])
        axes.plot(*curve, "o", color=color, markersize=4)
        axes.plot(ends, gain * ends + read, color=color, label=f"{name}: {gain:.4g} x + {read:.4g}")
    return plot_address(axes)

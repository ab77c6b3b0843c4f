from dataclasses import dataclass

from stages.demosaic import malvar
from stages.denoise.settings import *
from stages.denoise.snn import snn


@dataclass
class Methods:
    stages: list
    margin: int
    removed: float


def choose_methods(frame, plan):
    d = plan.profile.denoise
    st = []
    m = 0
    if frame.is_bayer:
        st.append(("demosaic", malvar.malvar))
        m += 2
    if d.method == "none":
        return Methods(st, m, 0)
    s = SnnSettings(d.neighbors, d.offset, d.patch, d.search, bandwidth_for_patch(d.patch))
    st.append(("denoise", lambda p, _: snn(p, 0.958 * d.strength, s)))
    return Methods(st, m + s.margin, 0.93)

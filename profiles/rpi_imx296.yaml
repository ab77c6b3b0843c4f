# An example of what `isp calibrate` writes, for the Raspberry Pi Global Shutter camera at ISO 100.
# The frames are a still, dim scene from github.com/Ango01/MEX2025. They reach only 5% of full
# scale, so above that the lines are extrapolated.
# Temporal variance against mean, from 24 frames; x is in DN above black.
# Measured at ISO 100 for x from 4.04 to 50.6:
#   R: variance = 0.08856 x + 0.2513
#   G: variance = 0.08914 x + 0.2764
#   B: variance = 0.0943 x + 0.2236
# Black level 60: as declared; there were no dark frames.
# Hot or dead pixels found: 0.
version: 1
extends: default
description: A measured example. Raspberry Pi IMX296 at ISO 100, from 24 frames, for 4 to 51 DN above black.
sensor:
  width: 1456
  height: 1088
  pattern: BGGR
  black_level: [60.0, 60.0, 60.0, 60.0]
  white_level: 1023.0
noise:
  shot: [9.196e-05, 9.257e-05, 9.792e-05]
  read: [2.71e-07, 2.981e-07, 2.411e-07]
  iso: 100
defects:
  pixels: []

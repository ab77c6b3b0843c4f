# A profile that extends nothing starts from these values.
version: 1
description: Malvar and SNN with the shot's own noise, automatic exposure and light sharpening.
defects: {detect: true}
noise: {source: auto}
demosaic: {method: malvar}
denoise:
  {method: snn, neighbors: 16, offset: 0.8, strength: 1.0, patch: 3, search: 21,
   coarse: false, refine: 0, effort: thorough, points: false, texture: false, chroma: 0, grain: 0}
color: {white_balance: camera, matrix: camera, exposure: auto, lens_shading: true}
tone: {gamma: srgb}
sharpen: {amount: 0.5, radius: 1.0, threshold: 0}
output: {format: png, quality: 95}

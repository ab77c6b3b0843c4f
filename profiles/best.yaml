version: 1
extends: default
description: For quality. A directional demosaic, SNN, three guided passes and a coarse colour scale.
demosaic: {method: directional}
denoise: {offset: 0.5, search: 15, refine: 3, chroma: 1}

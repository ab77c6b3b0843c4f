version: 1
extends: default
description: For speed. A small search window, helped by the directional demosaic and a coarse colour scale.
demosaic: {method: directional}
denoise: {offset: 0.7, search: 9, chroma: 1}

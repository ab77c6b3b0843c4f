version: 1
extends: default
description: For speed. A small search window; the directional demosaic makes up for it.
demosaic: {method: directional}
denoise: {offset: 0.7, search: 9}

version: 1
extends: best
description: For looking at. `best` with a film curve, rebuilt highlights and a little grain.
denoise: {grain: 0.25}
color: {highlights: rebuild}
tone: {curve: film}

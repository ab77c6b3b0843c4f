version: 1
extends: default
description: For measuring. No exposure change, not even the file's own, and no sharpening.
color: {exposure: 0}
sharpen: {amount: 0}

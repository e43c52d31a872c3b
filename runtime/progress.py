"""What a long computation is doing, as records of the logger "resonaut.progress"."""

import logging

report = logging.getLogger("resonaut.progress").info

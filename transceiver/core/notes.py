"""What the user should know, though the work goes on."""

import logging

notes = logging.getLogger("transceiver")

"""Results in the forms that a page shows."""

import base64
from typing import Any

from epivane.output.plots.chart import picture_bytes


def picture(figure: Any) -> str:
    """A matplotlib figure as the address of an image."""
    return "data:image/png;base64," + base64.b64encode(picture_bytes(figure, "png", 150)).decode()

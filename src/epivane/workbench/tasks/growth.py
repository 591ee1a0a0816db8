"""Rt and the nowcast, which need no model from the user."""

import epivane
from epivane.flags import flags_of
from epivane.output.html.page import parts_html
from epivane.output.html.surveillance import nowcast_page, rt_page
from epivane.output.text.blocks import Lines
from epivane.workbench.flags import Keywords
from epivane.workbench.folder import require_inside
from epivane.workbench.state import Inputs


def growth(command: str, inputs: Inputs, delays: Keywords) -> tuple[str, str]:
    """The answer of `rt` or `nowcast` as a part of a screen, and as a whole page."""
    function, page_of = (epivane.rt, rt_page) if command == "rt" else (epivane.nowcast, nowcast_page)
    require_inside(delays, flags_of(function))
    flags = {name: value for name, value in inputs.checked().flags.items() if name != "set"}  # that is for a model
    page = page_of(function(inputs.data, **flags, **delays))
    parts = [Lines([page.subtitle]), *page.opening, *(part for section in page.sections for part in section.parts)]
    return parts_html(parts), page.html()

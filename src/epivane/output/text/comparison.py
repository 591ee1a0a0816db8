"""The tables that `compare` prints, by leave-one-out or by leave-future-out cross-validation."""

from epivane.output.text.batch import failure_blocks
from epivane.output.text.blocks import Block, Document, Lines, Table, formatted, number
from epivane.output.text.phrases import day_label
from epivane.readers.parsing.text import plural

_ELPD_COLUMNS = {"elpd": "elpd", "elpd_se": "se", "elpd_difference": "difference", "elpd_difference_se": "se"}


def compare_blocks(comparison: Document) -> list[Block]:
    columns = _ELPD_COLUMNS | {"deviance": "deviance", "effective_parameters": "parameters"}
    rows = [
        [*_cells(model, columns), formatted(model["weight"], ".2f"), str(len(model["unreliable"]))]
        for model in comparison["models"]
    ]
    title = f"Leave-one-out prediction of {comparison['observations']:,} observations (a higher elpd is better)"
    table = Table(["", *columns.values(), "weight", "high k"], rows, title)
    return [Lines([comparison["caveat"]]), table, Lines([comparison["verdict"]])]


def leave_future_out_blocks(comparison: Document) -> list[Block]:
    rows = []
    for model in comparison["models"]:
        scores = [number(model["crps"]), number(model["crps_log"]), f"{model['coverage_95']:.0%}"]
        rows.append([*_cells(model, _ELPD_COLUMNS), *scores, formatted(model["weight"], ".2f")])
    title = (
        f"Prediction of {plural(comparison['observations'], 'later observation')}, up to "
        f"{plural(comparison['future'], 'day')} ahead (a higher elpd is better)"
    )
    return [
        Lines([comparison["caveat"]]),
        Table(["", *_ELPD_COLUMNS.values(), "CRPS", "log CRPS", "in 95%", "weight"], rows, title),
        Lines([f"Each model was refitted to the data up to {', '.join(map(day_label, comparison['rounds']))}."]),
        *failure_blocks(comparison),
    ]


def _cells(model: Document, columns: dict[str, str]) -> list[str]:
    return [model["name"], *(formatted(model[key], ",.1f") for key in columns)]

"""epivane.export"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from epivane.api.answers import FitSource, convergence_warnings, load_fit
from epivane.api.base import warn
from epivane.api.guard import Guarded
from epivane.api.keywords import takes
from epivane.errors import EpivaneError
from epivane.files import make_folder
from epivane.flags import File, Flag

_FORMAT = Flag("Of the files in a folder: {choices}. Default: csv.", "NAME", choices=("csv", "parquet"))


class Tables(Mapping[str, Any], Guarded):
    """A fit's tables by name, as pandas frames. `about` says what every table and column is."""

    def __init__(self, frames: Mapping[str, Any]) -> None:
        self._frames = dict(frames)

    def __getitem__(self, name: str) -> Any:
        return self._frames[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._frames)

    def __len__(self) -> int:
        return len(self._frames)

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {len(frame):,} rows" for name, frame in self.items())

    def save(self, path: File, format: str | None = None) -> list[str]:
        """Write a workbook if the name ends in .xlsx, and otherwise a folder. Returns any warnings."""
        from epivane.output.table_files import write_tables

        path, format = Path(path), _FORMAT.checked("format", format)
        if path.suffix.lower() == ".xlsx" and format is None:
            files = {path: self._frames}
        elif path.suffix.lower() in (".xlsx", ".xls", ".ods", ".csv", ".parquet", ".nc") or path.is_file():
            raise EpivaneError(
                f"{path}: these are several tables. Give a name that ends in .xlsx, or a folder with --format."
            )
        else:
            files = {path / f"{name}.{format or 'csv'}": {name: frame} for name, frame in self.items()}
            make_folder(path)
        for file in files:
            self._guard(file)
        return [text for file, frames in files.items() for text in write_tables(file, frames)]


@takes()
def export(
    fit: FitSource,
    out: Annotated[File | None, Flag("A workbook (.xlsx), or a folder.", "FILE|FOLDER", writes=True)] = None,
    *,
    format: Annotated[str | None, _FORMAT] = None,
) -> Tables:
    """A fit's parameters, draws, fitted values, paths, Rt, priors and fixed values, as tables."""
    from epivane.publication.tables import fit_tables

    fitted = load_fit(fit)
    tables = Tables(fit_tables(fitted._posterior, fitted.summary()))._remember(fitted._inputs)
    warnings = [] if out is None else tables.save(out, format)
    warn([*warnings, *convergence_warnings(fitted)])
    return tables

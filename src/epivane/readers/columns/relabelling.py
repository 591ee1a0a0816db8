"""The renaming and merging of labels that --labels asks for."""

from epivane.errors import LabelError
from epivane.readers.formats.content import Content
from epivane.readers.formats.delimited import text_rows
from epivane.readers.formats.layout_error import without_layout_flags
from epivane.readers.formats.sources import fetch
from epivane.readers.formats.workbooks import is_workbook
from epivane.readers.options import DataOptions
from epivane.readers.parsing.text import as_text, clean, fold, quoted


class Renaming:
    """A function from a label to its new name, which is the label itself unless --labels gives another."""

    def __init__(self, options: DataOptions) -> None:
        labels = () if options.labels is None else options.labels
        source, pairs, self.warnings = (
            fetch(labels, _label_pairs) if isinstance(labels, str) else ("labels", labels, [])
        )
        self._new: dict[str, str] = {}
        spellings: dict[str, str] = {}
        for old, written in pairs:
            new = spellings.setdefault(fold(written), clean(written))
            if self._new.setdefault(fold(old), new) != new:
                raise LabelError(
                    f"{source}: {quoted(old)} becomes both "
                    f"{quoted(self._new[fold(old)])} and {quoted(new)}. A label can't be split; keep one of them."
                )

    def __call__(self, label: str) -> str:
        return self._new.get(fold(label), label) if self._new else label


@without_layout_flags()
def _label_pairs(content: Content) -> tuple[str, list[tuple[str, str]], list[str]]:
    """A file's name, (old, new) labels and warnings. A header is read as one more pair, which matches no label."""
    if is_workbook(content.data) or content.data.startswith(b"PAR1"):
        raise LabelError(f"{content.name}: --labels takes a CSV file. Save it as one.")
    pairs = []
    for line, row in enumerate(text_rows(content, DataOptions())[0], 1):
        cells = [clean(as_text(cell)) for cell in row]
        if len(cells) >= 2 and cells[1] and not any(cells[2:]):
            pairs.append((cells[0], cells[1]))
        elif any(cells) and not cells[0].startswith("#") and (pairs or any(cells[1:])):  # a title may come first
            raise LabelError(f"{content.name}, row {line}: --labels needs two cells a row, the old label and the new.")
    if not pairs:
        raise LabelError(f"{content.name}: --labels needs two cells a row, the old label and the new, and has none.")
    return content.name, pairs, content.warnings

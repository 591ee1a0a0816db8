"""What `hub check` and `hub submit` print."""

from epivane.errors import listed
from epivane.output.text.batch import failure_blocks
from epivane.output.text.blocks import Block, Document, Lines, Table


def check_blocks(document: Document) -> list[Block]:
    faults = [
        (f"Row {fault['row']}: " if fault["row"] else "") + f"{fault['message']} [{fault['check']}]"
        for fault in document["faults"]
    ]
    verdict = f"{document['file']} passes the checks, with {document['rows']:,} rows."
    opening = Lines(faults, f"The hub would refuse {document['file']}") if faults else Lines([verdict])
    return [opening, Lines(document["not_checked"], "Not checked")]


def round_sentence(document: Document) -> str:
    release = f", as released on {document['release']}" if document["release"] else ""
    due = f" It is due on {document['due']}." if document["due"] else ""
    return f"The round of {document['round']}, from data up to {document['data_end']}{release}.{due}"


def outputs_table(document: Document) -> Table:
    rows = [
        [x["target"], x["output_type"], ", ".join(map(str, x["horizons"])) or "-", f"{x['places']:,}", f"{x['rows']:,}"]
        for x in document["outputs"]
    ]
    return Table(["target", "output", "horizons", "places", "rows"], rows, "In the file", left=3)


def left_out_lines(document: Document) -> list[str]:
    lines = [f"{entry['what'][0].upper()}{entry['what'][1:]}: {entry['why']}." for entry in document["left_out"]]
    places = document["places_left_out"]
    return [*lines, *([f"These places, which have no forecast: {listed(places, 12)}."] if places else [])]


def submission_blocks(document: Document) -> list[Block]:
    closing = [f"Wrote {document['file']}, which passes the hub's checks.", f"Look over {document['report']} first."]
    return [
        Lines([round_sentence(document)]),
        outputs_table(document),
        Lines(left_out_lines(document), "Left out"),
        *failure_blocks(document),
        Lines(closing, code=True),
    ]

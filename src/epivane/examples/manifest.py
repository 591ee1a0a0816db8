"""The bundled examples. Each is a folder of files with a manifest, `example.toml`, that lists its commands."""

import shlex
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from epivane.errors import EpivaneError, did_you_mean, listed
from epivane.examples.sources import Copy, catalogue, obtain
from epivane.files import make_folder, write_bytes
from epivane.readers.options import flag_of

EXAMPLES = Path(__file__).parent
SIMULATED = "SIMULATED DATA: these results say nothing about a real epidemic."
_MANIFEST = "example.toml"
_DATA = "{data}"


@dataclass(frozen=True)
class Step:
    """A call of a public function, which is also a command line: each option is the flag of that name."""

    command: str
    arguments: list[Any] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    with_report: dict[str, Any] = field(default_factory=dict)  # further options, when a report is wanted
    document: str = ""  # a file for its JSON document, which a later step reads

    def words(self) -> list[str]:
        words = [self.command, *(word for argument in self.arguments for word in _as_list(argument))]
        for name, given in self.options.items():
            for value in _as_list(given):
                words += [flag_of(name)] if value is True else [flag_of(name), str(value)]
        return [*words, "--json"] if self.document else words

    def __str__(self) -> str:
        command = shlex.join(["epivane", *self.words()])
        return f"{command} > {shlex.quote(self.document)}" if self.document else command


@dataclass(frozen=True)
class Plan:
    """An example whose files are in `folder`, where its steps are to be run."""

    name: str
    folder: Path
    steps: list[Step]
    caveat: str
    truth: dict[str, Any]  # the values behind simulated data
    notes: list[str]


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def manifests() -> dict[str, dict[str, Any]]:
    paths = sorted(EXAMPLES.glob(f"*/{_MANIFEST}"), key=lambda path: path.parent.name)
    return {path.parent.name: tomllib.loads(path.read_text("utf-8")) for path in paths}


def origin(manifest: Mapping[str, Any]) -> str:
    """Where an example's data come from when no flag says otherwise."""
    if "real" not in manifest:
        return "simulated"
    if not (files := manifest["real"].get("files")):
        return "bundled"
    sources = catalogue()
    return "downloaded" if all(any(sources[x].url for x in names) for names in files.values()) else "needs --data"


def prepare(name: str, folder: Path, data: Path | None, simulated: bool, report: bool) -> Plan:
    """Put an example's files in a folder, and work out its commands for the chosen data."""
    manifest = _manifest(name)
    if simulated and data is not None:
        raise EpivaneError("--simulated and --data each say where the data come from. Give one of them.")
    if simulated and "simulated" not in manifest:
        raise EpivaneError(f"The example '{name}' has no simulated form. Leave out --simulated.")
    simulated = simulated or "real" not in manifest
    variant = manifest["simulated" if simulated else "real"]
    offer = f", or try 'epivane example {name} --simulated'" if "simulated" in manifest else ""
    copies = {file: obtain(sources, data, offer) for file, sources in variant.get("files", {}).items()}
    notes = list(_copy_files(_bundled(name, manifest, simulated), copies, folder))
    credits = "; ".join(dict.fromkeys(copy.credit for copy in copies.values()))
    caveat = SIMULATED if simulated else f"Data: {credits}." if credits else ""
    data_options = dict(variant.get("options", {}))
    for copy in copies.values():
        data_options |= variant.get("when", {}).get(copy.source, {})
    data_options |= {"caveat": caveat} if caveat else {}
    steps = [_with_data(Step(**step), variant["data"], data_options) for step in manifest["steps"]]
    truth = variant.get("truth", {})
    if simulated:
        steps.insert(0, _simulation(Step("simulate", **variant["simulate"]), truth))
    return Plan(name, folder, list(_with_reports(steps)) if report else steps, caveat, truth, notes)


def _manifest(name: str) -> dict[str, Any]:
    known = manifests()
    if name not in known:
        hint = did_you_mean(name, known) or f" The examples are {listed(list(known), 30)}."
        raise EpivaneError(f"There is no example '{name}'.{hint}")
    return known[name]


def _bundled(name: str, manifest: Mapping[str, Any], simulated: bool) -> dict[str, bytes]:
    paths = [*(EXAMPLES / name).iterdir(), *(EXAMPLES / file for file in manifest.get("borrows", ()))]
    paths += (EXAMPLES / name / "simulated").glob("*") if simulated else ()
    return {path.name: path.read_bytes() for path in paths if path.is_file() and path.name != _MANIFEST}


def _copy_files(bundled: dict[str, bytes], copies: Mapping[str, Copy], folder: Path) -> Iterator[str]:
    """Copy the files without overwriting any. Yields a note for each bundled file that the user has edited."""
    make_folder(folder, "Choose another with --folder.")
    for file, content in (bundled | {file: copy.content for file, copy in copies.items()}).items():
        path = folder / file
        if not path.is_file():
            write_bytes(path, content)
        elif path.read_bytes() != content:
            if file in copies:  # the caveat would name a release that was not used
                raise EpivaneError(f"{path} holds other data than those chosen. Remove it, or give another --folder.")
            yield f"{path} differs from the example's own, and is used as it is. Remove it to start afresh."


def _with_data(step: Step, files: list[str], data_options: Mapping[str, Any]) -> Step:
    if _DATA not in step.arguments:
        return step
    arguments = [files if argument == _DATA else argument for argument in step.arguments]
    changes = [*data_options.get("set", []), *step.options.get("set", [])]
    return replace(step, arguments=arguments, options={**data_options, **step.options, "set": changes})


def _simulation(step: Step, truth: Mapping[str, Any]) -> Step:
    changes = [*step.options.get("set", []), *(f"{name}={value}" for name, value in truth.items())]
    return replace(step, options={**step.options, "set": changes})


def _with_reports(steps: list[Step]) -> Iterator[Step]:
    for step in steps:
        yield replace(step, options=step.options | step.with_report)
        if step.command == "fit" and not step.with_report:
            result = step.options["out"]
            yield Step("report", [result], {"out": str(Path(result).with_suffix(".html"))})

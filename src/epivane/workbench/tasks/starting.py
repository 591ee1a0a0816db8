"""Putting an example, a template or trial data in the folder."""

from dataclasses import replace
from pathlib import Path

import epivane
from epivane.api.example import planned, run_step
from epivane.examples.manifest import SIMULATED, manifests, origin
from epivane.flags import command_words
from epivane.templates.catalogue import templates
from epivane.workbench.flags import FIT_FLAGS, MODEL_FLAGS, among, keywords_of
from epivane.workbench.folder import free_name, inside
from epivane.workbench.model_file import model_text
from epivane.workbench.state import Inputs


def examples() -> dict[str, tuple[str, str, bool]]:
    """Those that begin with one fit and need no download, or may go without: title, origin, can be simulated."""
    found = {}
    for name, manifest in manifests().items():
        first = manifest["steps"][0]
        if first["command"] == "fit" and "by" not in first.get("options", {}) and "borrows" not in manifest:
            found[name] = manifest["title"], origin(manifest), "simulated" in manifest
    return dict(sorted(found.items(), key=lambda item: item[1][1] != "bundled"))


def open_example(name: str, simulated: bool) -> Inputs:
    """Its files go in a folder of its name, where any that were edited are left as they are."""
    for path in (inside(name), *Path(name).glob("*")):
        inside(path)
    plan = planned(name, None, None, simulated, False)
    for step in plan.steps:
        if step.command == "fit":
            break
        if not (plan.folder / step.options["out"]).exists():
            run_step(plan, step)
    flags = keywords_of(command_words(among(step.options, FIT_FLAGS)))
    if "table" in flags:
        flags["table"] = [word.replace("=", f"={name}/", 1) for word in flags["table"]]
    if "labels" in flags:
        flags["labels"] = f"{name}/{flags['labels']}"
    model, data = step.arguments
    return Inputs(f"{name}/{model}", [f"{name}/{file}" for file in data], flags)


def new_model(template: str, inputs: Inputs) -> Inputs:
    """The chosen data stay, unless they were made up for another model."""
    model = epivane.new(template, free_name(f"{template}.epi"))["file"]
    return Inputs(model, [], {}) if inputs.flags.get("caveat") == SIMULATED else replace(inputs, model=model)


def trial_data(inputs: Inputs) -> Inputs:
    """One draw from the model's priors. A model that began as a template gets the template's usual rows."""
    text = model_text(inputs.checked().model)
    title = text.partition("\n")[0].strip("# .")
    usual = next((each.simulate_flags for each in templates().values() if each.title == title), {})
    flags = {"for_" if name == "for" else name: value for name, value in usual.items()}
    out, given = free_name(Path(inputs.model).stem + "-trial.csv"), among(inputs.flags, MODEL_FLAGS)
    given.pop("caveat", None)
    epivane.simulate(inputs.model, out=out, **flags | given)
    return Inputs(inputs.model, [out], inputs.flags | {"caveat": SIMULATED})

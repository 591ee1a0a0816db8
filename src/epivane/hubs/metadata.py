"""A model's metadata file: one to fill in, and the hubverse's checks of one that is."""

import json
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from epivane.files import decode_text
from epivane.hubs.faults import Refusal

_ALWAYS = ("team_name", "team_abbr", "model_name", "model_abbr", "model_contributors", "methods")


def metadata_template(schema: Mapping[str, Any], model_id: str) -> str:
    """YAML with each key that the schema requires. All but the model's ids are blank, and so don't yet pass."""
    known = dict(zip(("team_abbr", "model_abbr"), model_id.split("-"), strict=True)) | {"model_id": model_id}
    properties, required = schema.get("properties", {}), schema.get("required") or _ALWAYS
    lines = ["# Fill in every blank. The hub's model-metadata/README.md explains the keys."]
    for key in dict.fromkeys([*required, *(key for key in known if key in properties)]):
        rule = properties.get(key, {})
        choices = ["true", "false"] if rule.get("type") == "boolean" else rule.get("enum", ())
        words = [rule.get("description", ""), f"One of: {', '.join(map(str, choices))}" if choices else ""]
        lines += ["", *(f"# {line}" for text in words for line in textwrap.wrap(text, 110))]
        lines.append(f"{key}: {json.dumps(known[key])}" if key in known else f"{key}:")
        if rule.get("type") == "array":
            item = rule.get("items", {})
            fields = [f"{name}:" for name in item.get("required") or item.get("properties", ())]
            lines.append("  - " + "\n    ".join(fields))
    if optional := [key for key in properties if key not in (*required, *known)]:
        lines += ["", *(f"# {line}" for line in textwrap.wrap(f"Optional keys: {', '.join(optional)}", 110))]
    return "\n".join(line.rstrip() for line in lines) + "\n"


def metadata_faults(path: Path, schema: Mapping[str, Any]) -> Iterator[Refusal]:
    from jsonschema import FormatChecker, validators

    check = "metadata_matches_schema"
    try:
        given = json.loads(json.dumps(yaml.safe_load(decode_text(path.read_bytes())[0]), default=str))
    except (yaml.YAMLError, ValueError, TypeError, OSError, RecursionError) as failure:
        yield Refusal(check, f"{path} can't be read as YAML: {' '.join(str(failure).split())}")
        return
    if not isinstance(given, dict):
        yield Refusal(check, f"{path} must have a line 'key: value' for each key")
        return
    blank = []
    for error in validators.validator_for(schema)(schema, format_checker=FormatChecker()).iter_errors(given):
        key = ".".join(str(part) for part in error.absolute_path if isinstance(part, str))
        if error.instance is None:
            blank.append(key)
        else:
            cause = f"has over {error.validator_value} characters" if error.validator == "maxLength" else error.message
            yield Refusal(check, f"{path}: {key}{': ' if key else ''}{cause}")
    if blank:
        yield Refusal(check, f"{path}: fill in {', '.join(dict.fromkeys(blank))}")
    if (stated := given.get("model_id") or f"{given.get('team_abbr')}-{given.get('model_abbr')}") != path.stem:
        yield Refusal("metadata_file_name", f"{path} describes {stated}, which must be its name too")

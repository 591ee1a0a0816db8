"""The explanation of each warning's and error's code."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files


@dataclass(frozen=True)
class Explanation:
    code: str
    kind: str  # warning or error
    subject: str
    cause: str
    fix: str


def explanations() -> dict[str, Explanation]:
    kinds = tomllib.loads((files("epivane") / "codes.toml").read_text("utf-8"))
    return {
        code: Explanation(code, kind, subject, **words)
        for kind, subjects in kinds.items()
        for subject, codes in subjects.items()
        for code, words in codes.items()
    }

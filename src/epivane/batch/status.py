"""The status of a batch of fits: which failed, which did not converge, and their warnings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from epivane.batch.tasks import TaskOutcome
from epivane.errors import EpivaneError, listed, warning

_MAX_WARNINGS = 12  # about single fits; more would bury the results


@dataclass(eq=False)
class BatchStatus:
    made: int = 0
    reused: int = 0
    failed: dict[str, str] = field(default_factory=dict)
    unconverged: dict[str, str] = field(default_factory=dict)
    _error_codes: dict[str, str] = field(default_factory=dict)
    _warnings: dict[str, list[str]] = field(default_factory=dict)

    def add(self, outcome: TaskOutcome) -> None:
        if outcome.error:
            self.failed[outcome.name] = outcome.error
            self._error_codes[outcome.name] = outcome.error_code
            return
        self.made, self.reused = self.made + (not outcome.reused), self.reused + outcome.reused
        if outcome.problems:
            self.unconverged[outcome.name] = " and ".join(outcome.problems)
        for text in outcome.warnings:
            self._warnings.setdefault(text, []).append(outcome.name)

    def require_any(self, what: str = "fits") -> None:
        """Raise the first error if every task failed, since then the input is likely to be at fault."""
        if self.failed and not self.made + self.reused:
            name = min(self.failed)
            lead = f"None of the {len(self.failed):,} {what} could be made. " if len(self.failed) > 1 else ""
            raise EpivaneError(f"{lead}{name}: {self.failed[name]}").with_code(
                self._error_codes.get(name, EpivaneError.code)
            )

    def document(self, caveat: str, warnings: list[str]) -> dict[str, Any]:
        """The JSON keys that all batch commands share. They don't depend on the order in which the fits finished."""
        count = self.made + self.reused
        commonest_first = sorted(
            (-len(names), text if len(names) == count else f"{listed(sorted(names), 3)}: {text}")
            for text, names in self._warnings.items()
        )
        warnings = [*warnings, *(text for _, text in commonest_first[:_MAX_WARNINGS])]
        if len(commonest_first) > _MAX_WARNINGS:
            more = f"There are {len(commonest_first) - _MAX_WARNINGS:,} more warnings about single fits"
            warnings.append(warning("more-warnings", f"{more}. Each fit's own summary has them."))
        return {
            "caveat": caveat,
            "converged": not self.failed and not self.unconverged,
            "verdict": self._verdict(count),
            "failed": _records(self.failed, "error"),
            "not_converged": _records(self.unconverged, "because"),
            "fits_made": self.made,
            "fits_reused": self.reused,
            "warnings": warnings,
        }

    def _verdict(self, count: int) -> str:
        total = count + len(self.failed)
        if not self.failed and not self.unconverged:
            return "The fit converged." if total == 1 else f"All {total:,} fits converged."
        parts = [f"{count - len(self.unconverged):,} of {total:,} fits converged."]
        if self.unconverged:
            parts.append(f"Do not trust the numbers of those that did not: {listed(sorted(self.unconverged))}.")
        if self.failed:
            parts.append(f"These failed: {listed(sorted(self.failed))}.")
        return " ".join(parts)


def verdict_warnings(document: Mapping[str, Any]) -> list[str]:
    """The verdict of a batch's document as a warning, if some fit failed or did not converge."""
    return [] if document["converged"] else [warning("fits-not-converged", document["verdict"])]


def _records(texts: Mapping[str, str], key: str) -> list[dict[str, str]]:
    return [{"name": name, key: texts[name]} for name in sorted(texts)]

"""What all the open pages share: the user's choices, the workers, and the long task with its outcome."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from epivane.errors import EpivaneError
from epivane.workbench.state import State
from epivane.workbench.worker import Cancelled, Worker


@dataclass(frozen=True, eq=False)
class Outcome:
    arguments: tuple[Any, ...]  # what it answers, so that it is never shown beside other inputs
    value: Any = None
    error: str = ""
    is_cancelled: bool = False


@dataclass
class Session:
    state: State
    quick: Worker = field(default_factory=Worker)  # for what follows typing, and for looking at results
    slow: Worker = field(default_factory=Worker)  # for fits and forecasts
    task: Callable[..., Any] | None = None  # the long task that is running
    running: str = ""  # and that in words
    outcomes: dict[Callable[..., Any], Outcome] = field(default_factory=dict)  # the latest of each task

    def require_idle(self) -> None:
        if self.running:
            raise EpivaneError(f"Wait for the task that is running, or cancel it: {self.running}.")

    async def run(self, label: str, task: Callable[..., Any], *arguments: Any) -> Outcome:
        """Run a long task. It goes on if its page is left or reloaded."""
        self.require_idle()
        self.task, self.running = task, label
        self.outcomes.pop(task, None)
        try:
            outcome = Outcome(arguments, await self.slow.call(task, *arguments))
        except EpivaneError as error:
            outcome = Outcome(arguments, error=str(error), is_cancelled=isinstance(error, Cancelled))
        finally:
            self.task, self.running = None, ""
        self.outcomes[task] = outcome
        return outcome

    async def result(self, label: str, task: Callable[..., Any], *arguments: Any) -> Any:
        """Run a long task, and raise its error."""
        if (outcome := await self.run(label, task, *arguments)).error:
            raise EpivaneError(outcome.error)
        return outcome.value

    def close(self) -> None:
        self.quick.close()
        self.slow.close()

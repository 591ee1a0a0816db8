"""The lines of model that would address a misfit. Each replaces the line that declares the same thing, or is new."""

from dataclasses import replace
from functools import reduce

from epivane.diagnostics.estimates import indexed
from epivane.distributions.families import FAMILIES
from epivane.errors import listed
from epivane.language.edits import REMOVAL
from epivane.language.expressions import Call, Expression, Name, Number, rewrite, text
from epivane.language.likelihoods import core, with_core
from epivane.language.model import Model
from epivane.language.signatures import arguments
from epivane.language.statements import Definition
from epivane.language.transmission import transmission

_CENTRES = ("mean", "location", "p", "mu", "weight 1")
_SPREADS = ("sd", "scale", "sigma")


class Remedies:
    """Each remedy is a list of lines, which is empty if it doesn't suit this stream's likelihood."""

    def __init__(self, model: Model, name: str) -> None:
        self.model, self.stream = model, next(stream for stream in model.streams if stream.name == name)
        self.call = core(self.stream.likelihood)
        self.family, self.args = FAMILIES[self.call.function], arguments(self.call) or {}
        self.centre = next((self.args[key] for key in _CENTRES if key in self.args), None)

    def _unused_name(self, name: str) -> str:
        taken = {*self.model.declared, *self.model.compartments, *self.model.axes}
        name = f"{self.stream.name}_{name}" if name in taken or len(self.model.streams) > 1 else name
        while name in taken:
            name += "_"
        return name

    def _observe(self, likelihood: Call) -> str:
        """The `observe` line, with a comment naming any prior that it leaves unused, since that is an error."""
        model, old = self.model, self.stream.likelihood
        likelihood = with_core(old, likelihood)
        kept = (likelihood, *(expression for expression in model.expressions() if expression is not old))
        unused = model.names_reached(old).difference(*map(model.names_reached, kept))
        names = [name for prior in model.priors for name in prior.names if name in unused]
        note = f"  {REMOVAL}{listed(names)}" if names else ""
        return f"observe {indexed(self.stream.name, self.stream.axes)} ~ {text(likelihood)}{note}"

    def _with_argument(self, old: Expression, new: Expression) -> Call:
        call = self.call
        args = tuple(new if arg is old else arg for arg in call.args)
        return replace(call, args=args, keywords=tuple((key, new if x is old else x) for key, x in call.keywords))

    def _scaled(self, factor: Expression) -> list[str]:
        if self.centre is None or self.family.is_exact:
            return []
        centre = self.centre
        scaled = Call("+", (centre, Call("log", (factor,)))) if "mu" in self.args else Call("*", (centre, factor))
        return [self._observe(self._with_argument(self.centre, scaled))]

    @property
    def _is_unbounded_count(self) -> bool:
        return self.family.discrete and not (self.family.has_trials or self.family.is_exact)

    def _negative_binomial(self, mean: Expression) -> list[str]:
        size = self._unused_name("size")
        return [f"{size} ~ LogNormal(3, 1.5)", self._observe(Call("NegativeBinomial", (mean, Name(size))))]

    def weekday(self) -> list[str]:
        name = self._unused_name("weekday")
        return _with_prior(f"{name} ~ Weekday(0.3)", self._scaled(Name(name)))

    def completeness(self, length: float) -> list[str]:
        mean = max(1, round(length / 2)) if self.model.unit == "day" else float(f"{length / 2:.2g}")
        delay = Call("Gamma", (), (("mean", Number(mean)), ("sd", Number(mean))))
        return [] if self.uses("reported_by_now") else self._scaled(Call("reported_by_now", (delay,)))

    def free_spread(self) -> list[str]:
        """A likelihood whose spread is learned."""
        if self.family.is_exact:
            return self._process_noise()
        if self.centre is not None and self._is_unbounded_count:
            return self._negative_binomial(self.centre)
        if self.family.has_trials:
            name = self._unused_name("concentration")
            wider = "DirichletMultinomial" if self.family.is_joint else "BetaBinomial"
            likelihood = Call(wider, (self.args["n"], self.args["p"], Name(name)))
            return [f"{name} ~ LogNormal(4, 1.5)", self._observe(likelihood)]
        if (spread := next((self.args[key] for key in _SPREADS if key in self.args), None)) is None:
            return []
        name = self._unused_name("spread")
        likelihood = self._with_argument(spread, Call("*", (Name(name), spread)))
        return [f"{name} ~ LogNormal(0, 1.5)", self._observe(likelihood)]

    def heavy_tails(self) -> list[str]:
        if self.family.heavier_tailed:
            return [self._observe(Call(self.family.heavier_tailed, (Number(4), *self.args.values())))]
        if self.centre is None or not self._is_unbounded_count:
            return []
        name = self._unused_name("noise")
        scale = Call("*", (Name(name), Call("sqrt", (Call("+", (self.centre, Number(1))),))))
        return [f"{name} ~ HalfCauchy(3)", self._observe(Call("StudentT", (Number(4), self.centre, scale)))]

    def _process_noise(self) -> list[str]:
        name = self._unused_name("noise")
        flows = [flow.name for flow in self.model.flows if self.centre == Name(flow.name)]
        return _with_prior(f"{name} ~ GammaNoise(0.5)", self._scaled_flows(flows, Name(name)))

    def _scaled_flows(self, names: list[str], factor: Expression) -> list[str]:
        flows = (flow for flow in self.model.flows if flow.name in names)
        ends = ((flow, f"{flow.source or ''} -> {flow.target or ''}".strip()) for flow in flows)
        return [f"{flow.name}: {arrow} @ {text(Call('*', (flow.rate, factor)))}" for flow, arrow in ends]

    def drift(self) -> list[str]:
        """A random walk in transmission; or drift in reporting, if transmission is absent or already varies."""
        model, name = self.model, self._unused_name("drift")
        infections = list(transmission(model).infections)
        used = set().union(*(model.names_reached(flow.rate) for flow in model.flows if flow.name in infections))
        walks = any(prior.is_process and used & set(prior.names) for prior in model.priors)
        factor = Call("exp", (Name(name),))
        if self.family.is_joint:  # a factor that all labels share would leave their shares as they are
            return _with_prior(f"{indexed(name, self.stream.axes)} ~ RandomWalk(0, 0.2, every=7)", self._scaled(factor))
        step, span = (7, 3) if model.unit == "day" else (1, 1)
        if infections and not walks:
            return [f"{name} ~ RandomWalk(0, 0.1, every={step})", *self._scaled_flows(infections, factor)]
        return _with_prior(f"{name} ~ Autoregressive(0, 0.2, 0.7, every={span})", self._scaled(factor))

    def uses(self, function: str) -> bool:
        return any(isinstance(e, Call) and e.function == function for e in self.model.reached(self.stream.likelihood))

    def _inflows(self, name: str) -> list[Expression]:
        """The flows into a compartment that nobody leaves."""
        leaves = any(flow.source == name for flow in self.model.transitions)
        return [] if leaves else [Name(flow.name) for flow in self.model.flows if flow.target == name]

    def accumulates(self) -> bool:
        """Whether the stream is modelled as a running total."""
        return self.centre is not None and self._daily(self.centre) != self.centre

    def _daily(self, expression: Expression) -> Expression:
        def change(part: Expression) -> Expression:
            if isinstance(part, Call) and part.function == "cumulative":
                return part.args[0]
            if not isinstance(part, Name):
                return part
            if isinstance(statement := self.model.declared.get(part.name), Definition):
                return part if (daily := self._daily(statement.value)) == statement.value else daily
            return reduce(lambda a, b: Call("+", (a, b)), self._inflows(part.name) or [part])

        return rewrite(expression, change)

    def new_counts(self) -> list[str]:
        """The stream as each row's new events."""
        if self.centre is None or {"p", "mu"} & set(self.args):
            return []
        return self._negative_binomial(self._daily(self.centre))


def _with_prior(prior: str, lines: list[str]) -> list[str]:
    return [prior, *lines] if lines else []

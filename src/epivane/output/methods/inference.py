"""The paragraphs of a methods section on how the posterior was computed and checked."""

from collections.abc import Iterator

from epivane.fitting.fit import Posterior
from epivane.output.text.blocks import Document
from epivane.readers.parsing.text import plural

_SAMPLERS = {
    "nuts": "the No-U-Turn sampler (Hoffman and Gelman, 2014) with multinomial sampling (Betancourt, 2017)",
    "metropolis": "adaptive random-walk Metropolis (Haario et al., 2001)",
    "smc": "tempered sequential Monte Carlo (Del Moral et al., 2006), in which each chain is an independent run",
    "importance": "importance sampling across the modes that a search had found, followed by resampling",
}


def inference_paragraphs(posterior: Posterior, summary: Document) -> Iterator[str]:
    yield " ".join([*_solver(posterior), *_sampling(posterior), *posterior.result.record["story"]])
    yield " ".join(_checks(posterior, summary))


def _solver(posterior: Posterior) -> Iterator[str]:
    model, steps = posterior.problem.model, plural(posterior.result.record["steps"], "step")
    pace = f"{steps} per {posterior.problem.calendar.period}"
    if not model.flows:
        return
    if model.dynamics.is_differential:
        method = "the classical fourth-order Runge-Kutta method"
        yield f"The equations were solved by {method}, with {pace}, which step doubling showed to be enough."
    elif model.dynamics.by_events:
        yield "Each event was simulated at its exact time (Gillespie, 1977)."
    elif model.dynamics.stochastic:
        yield f"People left each compartment in multinomial draws (Bretó et al., 2009), with {pace}."
    else:
        yield f"The model was advanced by Euler's method, with {pace}."


def _sampling(posterior: Posterior) -> Iterator[str]:
    record, settings = posterior.result.record, posterior.job.settings
    figures, sampler = record["diagnostics"], record["sampler"]
    if sampler == "particles":
        is_chain = "efficiency" not in figures
        method = (
            "particle marginal Metropolis-Hastings (Andrieu et al., 2010)"
            if is_chain
            else "importance sampling (Tran et al., 2013)"
        )
        count = f" of {figures['particles']:,.0f} particles" if "particles" in figures else ""
        method += f", with the likelihood estimated by a particle filter{count}"
    else:
        method = _SAMPLERS.get(sampler, sampler)
    yield f"The posterior was sampled with epivane {record['versions']['epivane']}, by {method}."
    length = posterior.model_draws.count // posterior.chains
    kept = f"We kept {length:,} draws from each of {plural(posterior.chains, 'chain')}"
    warmup = figures.get("warmup", settings.warmup)
    kept += f", after {warmup:,.0f} iterations of warm-up" if warmup and sampler in ("nuts", "metropolis") else ""
    kept += f", keeping one iteration in {figures['thin']:,.0f}" if figures.get("thin", 1) > 1 else ""
    yield f"{kept}, with the random seed {settings.seed}."


def _checks(posterior: Posterior, summary: Document) -> Iterator[str]:
    figures = summary["sampler"]
    if None not in (figures["r_hat"], figures["ess_bulk"], figures["ess_tail"]):
        yield (
            "Over all unknowns, the largest rank-normalised R-hat (Vehtari et al., 2021) was "
            f"{figures['r_hat']:.3f}, and the smallest effective sample sizes were {figures['ess_bulk']:,.0f} in the "
            f"bulk and {figures['ess_tail']:,.0f} in the tails."
        )
    if figures["name"] == "nuts" and "divergences" in figures:
        count = int(figures["divergences"])
        yield f"{plural(count, 'transition') if count else 'No transition'} diverged."
    yield "The fit passed these checks of convergence." if summary["converged"] else summary["verdict"]

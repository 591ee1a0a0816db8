"""The checks on the bundled examples: with their real data, and with data from their own priors."""

from collections import Counter
from contextlib import chdir

import pytest

from epivane.diagnostics.checks.collect import likely_mistakes
from epivane.errors import warning_code
from epivane.examples.manifest import manifests, prepare
from epivane.fitting.job_spec import JobSpec
from epivane.fitting.model_draws import build_problem
from epivane.fitting.settings import ModelOptions
from epivane.flags import flags_of
from epivane.forecasting.synthetic import simulated_job
from epivane.readers.options import DataOptions

DATA_SETS = 200


@pytest.fixture(scope="module")
def jobs(shared, tmp_path_factory):
    """The first fit of each example that has real data, unless that is in a job's file."""
    found, wanted = {}, flags_of(DataOptions) | flags_of(ModelOptions)
    for name, manifest in manifests().items():
        if "real" in manifest and manifest["steps"][0]["command"] != "run":
            plan = prepare(name, tmp_path_factory.mktemp(name), shared / "data", False, False)
            step = plan.steps[0]
            options = {key: value for key, value in step.options.items() if key in wanted}
            if column := step.options.get("as_of"):
                if not (release := step.options.get("reference_date")):
                    continue
                options |= {"where": f"{column}={release}", "from_": "2023-11-01"}
            with chdir(plan.folder):
                found[name] = JobSpec.of(*step.arguments, options).job()
    return found


def codes(job):
    """But for the true warnings that an example accepts, such as those of a published model's long steps."""
    return {warning_code(text) for text in likely_mistakes(build_problem(job))} - set(job.accepted)


@pytest.mark.long
def test_the_examples_get_no_warning(jobs):
    assert {name: found for name, job in jobs.items() if (found := codes(job))} == {}


@pytest.mark.long
def test_data_from_the_priors_seldom_get_a_warning(jobs):
    names, by_code, alarms = list(jobs), Counter(), 0
    for seed in range(DATA_SETS):
        name = names[seed % len(names)]
        found = codes(simulated_job(jobs[name], seed)[0])
        by_code.update((code, name) for code in found)
        alarms += bool(found - {"no-cases"})
    print(names, by_code)
    assert alarms <= 0.05 * DATA_SETS, by_code

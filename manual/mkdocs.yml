# The settings of Zensical, which manual/site.py runs.
site_name: epivane
site_description: Bayesian inference for compartmental epidemic models
docs_dir: pages
site_dir: site

theme:
  font: false
  features: [navigation.sections, navigation.footer, search.highlight]
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-outbreak.md
      - tutorials/is-it-growing.md
      - tutorials/model-to-decision.md
  - Recipes:
      - recipes/beds.md
      - recipes/vaccination.md
      - recipes/variants.md
      - recipes/wastewater.md
      - recipes/late-reports.md
      - recipes/mid-epidemic.md
      - recipes/many-places.md
      - recipes/hub.md
      - recipes/cluster.md
      - recipes/not-converging.md
      - recipes/coming-from.md
  - Using it:
      - workbench.md
      - commands.md
      - data.md
      - rt.md
      - nowcasts.md
  - Writing a model:
      - templates.md
      - language.md
      - distributions.md
      - priors.md
      - strata.md
      - stochastic.md
  - Checking a model:
      - checks.md
      - findings.md
      - comparing.md
      - calibration.md
      - likelihood.md
  - Using a fit:
      - forecasts.md
      - scenarios.md
      - reports.md
      - papers.md
  - Every week:
      - jobs.md
      - weekly-routine.md
      - hubs.md
      - clusters.md
  - Evidence:
      - examples.md
      - flu-forecast.md
      - respiratory-forecast.md
      - benchmark.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/distributions.md
      - reference/codes.md
      - mathematics.md
      - design.md
      - contributing.md

# `make docs` builds the manual into site/, and `mkdocs serve` shows it. The site loads nothing from a network.
site_name: pareto-orchestrator
strict: true
use_directory_urls: false

theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from a network
  navigation_depth: 3
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - Troubleshooting: troubleshooting.md
  - Glossary: glossary.md
  - How-to guides:
      - Connect your simulator:
          - how-to/program.md
          - how-to/function.md
          - how-to/beam-code.md
      - Describe the problem:
          - how-to/formulas.md
          - how-to/curves.md
          - how-to/conditional.md
          - how-to/cases.md
          - how-to/robust.md
      - Save computing time:
          - how-to/fidelity.md
          - how-to/abort.md
          - how-to/earlier-results.md
          - how-to/optimizer.md
      - Run:
          - how-to/resources.md
          - how-to/slurm.md
          - how-to/batch-jobs.md
          - how-to/ray.md
      - Steer a run:
          - how-to/resume.md
          - how-to/change.md
      - Use the results:
          - how-to/results.md
          - how-to/choose.md
          - how-to/evaluate.md
          - how-to/surrogate.md
      - Program:
          - how-to/python.md
          - how-to/xopt.md
          - how-to/add-simulator.md
          - how-to/add-optimizer.md
          - how-to/bench.md
  - Reference:
      - Input:
          - reference/commands.md
          - reference/study.md
          - reference/formulas.md
          - reference/cases.md
          - reference/changes.md
          - reference/csv.md
      - Simulators:
          - reference/simulators.md
          - reference/output-tables.md
          - reference/photoinjector.md
          - reference/test-problems.md
      - Beam codes:
          - reference/beam-codes.md
          - reference/beam-outputs.md
          - reference/astra.md
          - reference/gpt.md
          - reference/impact-t.md
          - reference/elegant.md
      - Running:
          - reference/optimizers.md
          - reference/clusters.md
          - reference/batch-jobs.md
          - reference/bench.md
      - Output:
          - reference/results.md
          - reference/surrogate.md
          - reference/run-directory.md
          - reference/python.md
  - Explanations:
      - explanation/bayesian-optimisation.md
      - explanation/auto.md
      - explanation/more-data.md
      - explanation/fidelity.md
      - explanation/robust.md
      - explanation/surrogate.md
      - explanation/architecture.md
  - Benchmarks:
      - benchmarks/index.md
      - benchmarks/optimizer.md
      - benchmarks/features.md
      - benchmarks/levels.md
      - benchmarks/surrogate.md
      - benchmarks/speed.md
      - benchmarks/papers.md

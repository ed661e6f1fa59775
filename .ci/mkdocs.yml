site_name: bayesfgp
docs_dir: ../docs
site_dir: ../site
exclude_docs: "*.py"
theme:
  name: material
  font: false
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            heading_level: 3
            inherited_members: true
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            filters: ["!^_"]
nav:
  - Quick start: index.md
  - Tasks:
      - data.md
      - solvers.md
      - inputs.md
      - designs.md
      - running.md
      - fitting.md
      - outputs.md
      - fields.md
      - scales.md
      - observations.md
      - regimes.md
      - many_runs.md
      - prediction.md
      - trust.md
      - distributions.md
      - sensitivity.md
      - risk.md
      - calibration.md
      - measurements.md
      - experiments.md
      - history_matching.md
      - optimisation.md
      - study.md
      - report.md
      - export.md
      - plots.md
      - storage.md
      - pymc.md
      - parallel.md
      - sklearn.md
  - Reference:
      - mathematics.md
      - calibration_method.md
      - api.md
      - commands.md
      - troubleshooting.md
      - architecture.md
  - Benchmarks:
      - benchmarks/peers.md
      - benchmarks/accuracy.md
      - benchmarks/honesty.md
      - benchmarks/ablation.md
      - benchmarks/hierarchy.md
      - benchmarks/observations.md
      - benchmarks/regimes.md
      - benchmarks/speed.md
      - benchmarks/export.md
      - benchmarks/curves.md
      - benchmarks/fields.md
      - benchmarks/sensitivity.md
      - benchmarks/risk.md
      - benchmarks/calibration.md
      - benchmarks/history_matching.md
      - benchmarks/study.md
      - benchmarks/inputs.md
      - benchmarks/designs.md
      - benchmarks/optimisation.md

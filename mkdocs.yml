site_name: emistats
docs_dir: build/manual  # `make docs` gathers the README, docs/ and vignettes/ here
use_directory_urls: false  # so that the site can be read straight from disk
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            docstring_style: numpy
            docstring_section_style: list
            force_inspection: true  # shows the values of defaults
            show_bases: false
            heading_level: 3
            members_order: source
            inherited_members: true
            filters: ["!^_"]
nav:
  - README.md
  - Vignettes:
      - vignettes/README.md
      - vignettes/first-fit.md
      - vignettes/river-floods.md
      - vignettes/daily-risk.md
      - vignettes/capped-claims.md
      - vignettes/validation-against-r.md
      - vignettes/fit-to-paper.md
      - vignettes/first-fit-in-r.md
  - Start:
      - docs/coming-from-r.md
      - docs/r.md
      - docs/command-line.md
      - docs/data.md
      - docs/reading.md
      - docs/formulas.md
  - Fit:
      - docs/method.md
      - docs/conditional.md
      - docs/gpd-regression.md
      - docs/threshold.md
      - docs/risk-measures.md
  - Fields:
      - docs/floods.md
      - docs/markets.md
      - docs/claims.md
  - Check and report:
      - docs/intervals.md
      - docs/tests.md
      - docs/calibration.md
      - docs/diagnostics.md
      - docs/backtest.md
      - docs/cross-check.md
      - docs/tables.md
  - Run:
      - docs/online.md
      - docs/dask.md
      - docs/file-format.md
  - Evidence:
      - docs/accuracy.md
      - docs/speed.md
      - docs/paper.md
      - docs/limits.md
  - docs/api.md
  - docs/contributing.md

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
  - Manual:
      - docs/install.md
      - docs/which-tail.md
      - docs/data.md
      - docs/fitting.md
      - docs/intervals.md
      - docs/checking.md
      - docs/backtest.md
      - docs/tables.md
      - docs/saving.md
      - docs/r.md
      - docs/shell.md
      - docs/methods.md
      - docs/evidence.md
      - docs/api.md
  - Vignettes:
      - vignettes/README.md
      - vignettes/first-fit.md
      - vignettes/river-floods.md
      - vignettes/rain-stations.md
      - vignettes/daily-risk.md
      - vignettes/capped-claims.md
      - vignettes/validation-against-r.md
      - vignettes/fit-to-paper.md
      - vignettes/first-fit-in-r.md
      - vignettes/rain-stations-in-r.md
  - Apart:
      - docs/paper.md
      - docs/contributing.md

site_name: ucm_pymc
theme:
  name: material
  font: false
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
markdown_extensions: [pymdownx.superfences]
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Models: [models.md, components.md, switching.md, dsge.md, outliers.md]
  - Fitting: [samplers.md, diagnostics.md, comparison.md, many-fits.md]
  - Analysis: [cycles.md, forecasts.md, real-time.md, decompositions.md, spectra.md]
  - Files: [input.md, command-line.md, storage.md]
  - Evidence:
      - replication/index.md
      - replication/kildemark.md
      - replication/harvey.md
      - replication/bini.md
      - replication/kim-nelson.md
      - replication/ireland.md
      - calibration.md
      - performance.md
  - Reference: [api.md, migrating.md, architecture.md]

site_name: ucm_pymc
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.tabs]
use_directory_urls: false
extra_css: [style.css]
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/hooks.py:Docstrings]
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
markdown_extensions:
  - attr_list
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Home: [index.md, installation.md, migrating.md]
  - Tutorial:
      - tutorial/first-gap.md
      - tutorial/own-model.md
      - Notebooks:
          - notebooks/1_output_gap.md
          - notebooks/2_heavy_tails.md
          - notebooks/3_cycle_order.md
          - notebooks/4_natural_rate.md
          - notebooks/5_plucking.md
          - notebooks/6_real_time.md
          - notebooks/7_small_dsge.md
  - How to:
      - how-to/choose-a-model.md
      - how-to/pandemic.md
      - how-to/new-quarter.md
      - how-to/seasonal.md
      - how-to/warnings.md
  - Models:
      - models/index.md
      - The output gap: models/output-gap.md
      - Trend inflation: models/trend-inflation.md
      - The natural rate: models/natural-rate.md
      - Trend and cycle: models/trend-cycle.md
      - Similar cycles: models/similar-cycles.md
      - Output and inflation: models/output-inflation.md
      - The Phillips curve: models/phillips-curve.md
      - Recessions as plucks: models/kim-nelson.md
      - The production function: models/production-gap.md
      - The NAWRU: models/nawru.md
      - Trend productivity: models/trend-tfp.md
      - Beveridge-Nelson: models/beveridge-nelson.md
      - New Keynesian: models/new-keynesian.md
      - Real business cycle: models/real-business-cycle.md
  - Reference:
      - api.md
      - Files: [input.md, command-line.md, storage.md]
      - Building models: [components.md, heavy-tails.md, switching.md, dsge.md]
      - Fitting: [samplers.md, diagnostics.md, comparison.md, many-fits.md]
      - Analysis: [cycles.md, forecasts.md, real-time.md, decompositions.md, spectra.md]
      - Evidence: [scoreboard.md, calibration.md, performance.md]
      - Replications:
          - replication/index.md
          - replication/kildemark.md
          - replication/harvey.md
          - replication/bini.md
          - replication/kim-nelson.md
          - replication/ireland.md
          - replication/hlw.md
          - replication/commission.md
          - replication/beveridge-nelson.md
      - architecture.md
      - bibliography.md

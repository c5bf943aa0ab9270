site_name: jaxopt_bregman
use_directory_urls: false  # So that the site can be read from disk.
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members: false
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {warnings: false}
nav:
  - index.md
  - Using it:
      - solving.md
      - certificate.md
      - cli.md
      - files.md
      - plots.md
  - Families:
      - GLMs: glm.md
      - survival.md
      - bands.md
      - maxent.md
      - games.md
      - projections.md
      - calibration.md
      - standard_errors.md
      - scaling.md
      - transport.md
      - capacity.md
      - denoising.md
      - restoration.md
      - posterior.md
      - minimize.md
      - saddle_point.md
  - In depth:
      - solvers.md
      - gradients.md
      - layers.md
      - sweeps.md
      - precision.md
      - compiling.md
      - large_data.md
      - papers.md
  - Reference:
      - api.md
      - translating.md
      - benchmarks.md
      - extending.md
      - developing.md

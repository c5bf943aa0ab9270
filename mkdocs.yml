site_name: jaxopt_bregman
use_directory_urls: false  # So that the site can be read from disk.
theme:
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [site.css]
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
  - Start:
      - Overview: index.md
      - getting_started.md
      - cli.md
      - files.md
      - remedies.md
      - upgrading.md
  - Tutorials:
      - tutorials/genes.md
      - tutorials/survival.md
      - tutorials/poll.md
      - tutorials/detector.md
      - tutorials/species.md
      - tutorials/play.md
      - tutorials/channel.md
      - tutorials/deblurring.md
      - tutorials/uncertainty.md
      - tutorials/clouds.md
      - tutorials/layer.md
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
  - Concepts:
      - solving.md
      - certificate.md
      - sweeps.md
      - gradients.md
      - layers.md
      - precision.md
      - compiling.md
      - large_data.md
      - gpu.md
      - solvers.md
  - Reference:
      - api.md
      - plots.md
      - translating.md
      - benchmarks.md
      - bibliography.md
      - papers.md
      - extending.md
      - developing.md

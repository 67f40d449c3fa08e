# The manual: `zensical serve` shows it, and `zensical build --strict` writes it to build/site.
site_name: krigax
site_description: Fast, differentiable kriging on JAX
site_dir: build/site
use_directory_urls: false  # so that the built pages open from disk

nav:
  - Start:
      - index.md
      - tutorial.md
  - Jobs:
      - water-table.md
      - plume.md
      - network.md
      - rain.md
      - jax-model.md
      - gallery.md
  - Guides:
      - choosing.md
      - figures.md
      - report.md
      - files.md
      - command-line.md
      - censored.md
      - groundwater.md
      - space-time.md
      - simulation.md
      - design.md
      - variograms.md
      - fitting.md
      - cokriging.md
      - conditioning.md
      - scikit-learn.md
      - jax.md
      - cluster.md
  - Background:
      - conventions.md
      - methods.md
      - validation.md
      - benchmarks.md
      - architecture.md
  - reference.md

theme:
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]

markdown_extensions:
  - def_list
  - tables
  - pymdownx.details
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: {check_paths: true}
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [tools/docstrings.py]
            docstring_style: null
            filters: ["!^_"]
            heading_level: 3
            line_length: 90
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

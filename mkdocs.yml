site_name: bayestc
site_description: Bayesian condition monitoring of railway assets

# The built pages open from a folder, and load nothing from another host.
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, toc.follow, content.code.copy]
extra:
  polyfills: [theme/iframe-worker.js]
extra_css: [theme/manual.css]
exclude_docs: |
  *.py
  __pycache__/

# With --strict, each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

watch: [bayestc]
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/theme/public_names.py]
            # Imported names appear only if `__all__` has them. JAX calls the `tree_` methods.
            filters: ["!^_", "!^tree_"]
            members_order: alphabetical
            inherited_members: true
            merge_init_into_class: true
            docstring_options: {returns_multiple_items: false}
            docstring_section_style: list
            separate_signature: true
            show_signature_annotations: false
            show_root_toc_entry: false
            show_symbol_type_heading: true
            show_bases: false
            show_source: false

nav:
  - Start here: index.md
  - Track circuits:
      - circuits.md
      - inputs.md
      - times.md
      - logs.md
      - nightly.md
      - calibration.md
      - backtest.md
      - simulators.md
      - scale.md
      - model.md
      - tutorial.md
      - priors.md
      - thesis.md
      - benchmarks.md
  - Other assets:
      - points.md
      - ballast.md
      - suspension.md
      - geometry.md
  - The library:
      - engine.md
      - modelling.md
      - architecture.md
  - Look up:
      - commands.md
      - results.md
      - glossary.md
      - bibliography.md
  - API reference:
      - reference/bayestc.md
      - reference/inference.md
      - reference/prognostics.md
      - reference/circuits.md
      - reference/points.md
      - reference/ballast.md
      - reference/suspension.md
      - reference/geometry.md
      - reference/tables.md
      - reference/report.md

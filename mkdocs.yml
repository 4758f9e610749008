site_name: mfopt
site_description: Multi-fidelity optimisation under uncertainty for Optuna and pymoo
strict: true
use_directory_urls: false # The site then works from disk too.
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /source/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, toc.integrate]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., shared]
          options:
            # The options of `MFKriging` are SMT's, and so are not in its signature.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            extensions: [docs/hooks.py:Doctests]
            filters: ["!^_"]
            members_order: [__all__, source]
            merge_init_into_class: true
            separate_signature: true
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Getting started:
      - Tutorial: tutorial.md
      - converting.md
      - solver.md
      - examples.md
  - How to:
      - levels.md
      - curves.md
      - objectives.md
      - knowledge.md
      - risk.md
      - rounds.md
      - steering.md
      - clusters.md
      - reports.md
      - troubleshooting.md
  - Reference:
      - api.md
      - optuna_mf: reference/optuna_mf.md
      - pymoo_mf: reference/pymoo_mf.md
      - mfopt: reference/mfopt.md
      - mfopt.parts: reference/parts.md
      - glossary.md
  - Methods:
      - Default: methods/default.md
      - Models: methods/models.md
      - Korondi 2020: methods/korondi2020.md
      - Garland 2020: methods/garland2020.md
      - Ficini 2021: methods/ficini2021.md
      - Ellison 2021: methods/ellison2021.md
      - Wackers 2025: methods/wackers2025.md
  - Background:
      - benchmarks.md
      - benchmarks-risk.md
      - architecture.md

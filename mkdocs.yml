site_name: harvest-sweep
use_directory_urls: false  # so that the site reads from disk, with no server

theme:
  name: material
  font: false  # the theme would fetch its fonts from the web
  features: [content.code.copy, navigation.sections, navigation.footer]

nav:
  - Start here:
      - Home: index.md
      - tutorial.md
      - assessment.md
      - desolve.md
      - glossary.md
  - Bring your model:
      - dimensions.md
      - functions.md
      - tables.md
  - Ask the model:
      - equilibria.md
      - dynamics.md
      - bifurcations.md
      - policy.md
      - rules.md
  - Read the results:
      - sensitivity.md
      - queries.md
      - explorer.md
      - figures.md
  - Scale up:
      - cluster.md
      - performance.md
  - Reference:
      - models.md
      - pipelines.md
      - fitting.md
      - store.md
      - systems.md
      - api.md
  - Methods:
      - methods/equilibria.md
      - methods/integration.md
      - methods/bifurcations.md
      - methods/optimisation.md
      - methods/fitting.md
      - methods/statistics.md
      - methods/storage.md
      - architecture.md

hooks: [docs/home.py]
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true

site_name: xqattn
site_description: Seismic attenuation (Q) from vertical seismic profiles
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/reference.py]

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

nav:
  - Start: index.md
  - Guides:
      - guides/files.md
      - guides/tables.md
      - guides/clean.md
      - guides/method.md
      - guides/layers.md
      - guides/offsets.md
      - guides/sweeps.md
      - guides/das.md
      - guides/processing.md
      - guides/report.md
      - guides/large-surveys.md
      - methods.md
      - accuracy.md
  - Reference:
      - reference/data-model.md
      - reference/verbs.md
      - reference/functions.md
      - reference/examples.md
      - reference/shell.md
      - upgrading.md
      - architecture.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/reference.py]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false

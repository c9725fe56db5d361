site_name: pypsa-tepreduce
strict: true
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - index.md
  - Tutorial: tutorial.md
  - Guides:
      - time-and-gap.md
      - results.md
      - assess.md
      - security.md
      - pypsa-eur.md
      - studies.md
      - vary.md
      - candidates.md
      - routes.md
      - measures.md
      - coupled.md
      - scale.md
      - reduced.md
      - matpower.md
  - Explanation: [method.md, costing.md, model.md, benchmarks.md, architecture.md]
  - Reference: [api.md, command-line.md, tables.md, features.md, formats.md, glossary.md]
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences
  - toc: {permalink: true}
extra_javascript:
  - https://unpkg.com/mathjax@3/es5/tex-mml-chtml.js
plugins:
  - search
  - markdown-exec
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            force_inspection: true  # the options enter the docstrings on import
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature: false
            show_source: false

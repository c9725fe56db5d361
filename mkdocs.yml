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
      - assess.md
      - security.md
      - studies.md
      - results.md
      - vary.md
      - candidates.md
      - measures.md
      - reduced.md
      - scale.md
      - pypsa-eur.md
      - matpower.md
  - Explanation: [method.md, coupled.md, model.md, architecture.md, benchmarks.md]
  - Reference: [api.md, features.md, command-line.md, formats.md, glossary.md]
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

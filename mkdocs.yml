# The manual as a site: python -m experiments.manual
site_name: jaxcd
use_directory_urls: false  # so that it opens from a folder
theme:
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - index.md
  - tutorial.md
  - Guides:
      [comparing.md, choosing-a-rule.md, files.md, adding-a-rule.md, experiments.md, figures.md,
       library.md, long-sweeps.md, gpu.md]
  - Reference: [command-line.md, python.md, problems.md, networks.md, clocks.md, results.md]
  - Methods: [setwise.md, accelerated.md, primal.md, stochastic.md, tokens.md, constrained.md]
  - Background: [fairness.md, maths.md, papers.md, reproduction.md, performance.md, contributing.md]
markdown_extensions:
  - experiments.site:Doctests
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.betterem: {smart_enable: all}  # θ* and f_i* are no emphasis
  - pymdownx.superfences:
      custom_fences:
        - {name: math, class: math, format: !!python/name:experiments.site.formula ""}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            group_by_category: false
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

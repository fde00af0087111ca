site_name: gsmfit
site_description: General smooth models in Python
strict: true

theme:
  name: readthedocs
  highlightjs: false

extra_css: [style.css]

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warnings: false
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Quick start: index.md
  - Gallery: gallery.md
  - Tutorials: tutorials.md
  - Coming from R: mgcv.md
  - Models:
      - Formulas: formulas.md
      - Data: data.md
      - Missing values: missing.md
      - Families: families.md
      - Multi-level models: multilevel.md
      - Correlated data: correlated.md
      - Maps: maps.md
      - Recipes: recipes.md
      - Nonlinear formulas: nonlinear.md
      - Times to an event: survival.md
      - State models: state-models.md
      - Your own likelihood: own-likelihood.md
      - Likelihoods by group: groups.md
      - Large data: large-data.md
  - After the fit:
      - From a fit to an answer: answers.md
      - A designed experiment: experiments.md
      - Checking and comparing: checking.md
      - Saving: saving.md
      - scikit-learn: scikit-learn.md
  - Reference:
      - API: reference.md
      - Limits: limits.md
      - Upgrading: upgrading.md
      - Method: method.md
      - Simulation studies: simulations.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
      - File format: file-format.md

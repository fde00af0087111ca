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
  - Learning:
      - Quick start: index.md
      - Tutorials: tutorials.md
      - Gallery: gallery.md
      - Coming from R: mgcv.md
  - Tasks:
      - Your own likelihood: own-likelihood.md
      - Likelihoods by group: groups.md
      - Multi-level models: multilevel.md
      - A designed experiment: experiments.md
      - Correlated data: correlated.md
      - Maps: maps.md
      - Nonlinear formulas: nonlinear.md
      - Times to an event: survival.md
      - State models: state-models.md
      - Missing values: missing.md
      - Large data: large-data.md
      - Recipes: recipes.md
      - From a fit to an answer: answers.md
      - Checking and comparing: checking.md
      - Saving: saving.md
      - scikit-learn: scikit-learn.md
  - Reference:
      - Formulas: formulas.md
      - Data: data.md
      - Families: families.md
      - API: reference.md
      - Limits: limits.md
      - Upgrading: upgrading.md
      - File format: file-format.md
  - Method:
      - The method: method.md
      - Coverage: coverage.md
      - Speed: benchmarks.md
      - Validation: validation.md
      - The paper's studies: simulations.md
      - Architecture: architecture.md

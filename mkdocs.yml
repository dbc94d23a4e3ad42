site_name: sklearn-bvgm
strict: true
theme: readthedocs

nav:
  - Getting started: index.md
  - Tasks:
      - Select columns: selecting.md
      - Report an effect: effects.md
      - Predict: predicting.md
  - Kinds of y:
      - Classes: classification.md
      - Counts: counts.md
      - Uneven noise and amounts: spread.md
      - Survival times: survival.md
  - Structures of X:
      - Text, categories and dates: tables.md
      - Missing values: gaps.md
      - Curves: additive.md
      - Interactions: interactions.md
      - Subjects and sites: subjects.md
      - Cycles and seasons: cycles.md
      - Graphs of related columns: graphs.md
      - Many small effects: background.md
      - Summary statistics and large data: statistics.md
  - The paper:
      - Choosing b: choosing-b.md
      - The paper reproduced: paper.md
  - Reference:
      - Results and diagnostics: results.md
      - Warnings and messy data: messy-data.md
      - The model: model.md
      - Benchmarks and scale: benchmarks.md
      - Limits: limits.md
      - Map of the code: code.md
      - API reference: api.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_root_heading: true
            show_source: false

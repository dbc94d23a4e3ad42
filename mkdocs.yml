site_name: sklearn-bvgm
strict: true
theme: readthedocs

nav:
  - Getting started: index.md
  - Select columns: selecting.md
  - Report an effect: effects.md
  - Tables: tables.md
  - Curves and pairs: interactions.md
  - Classes and counts: classification.md
  - Uneven noise, amounts and zeros: spread.md
  - Survival times: survival.md
  - Results and diagnostics: results.md
  - Messy data: messy-data.md
  - Additive models: additive.md
  - Many small effects: background.md
  - Graph priors: graphs.md
  - Summary statistics and large data: statistics.md
  - Choosing b: choosing-b.md
  - The model: model.md
  - The paper reproduced: paper.md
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

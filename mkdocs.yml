site_name: xglmm
site_description: Hyperspectral unmixing with endmember variability, on xarray and Dask
theme: readthedocs
nav:
  - index.md
  - Using it:
      - methods.md
      - cubes.md
      - libraries.md
      - inputs.md
      - extraction.md
      - results.md
      - stores.md
      - plots.md
      - scaling.md
      - deploy.md
      - synthetic.md
  - How it works:
      - mathematics.md
      - bayes.md
      - paper.md
      - benchmarks.md
  - api.md
  - contributing.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            show_root_heading: true
            show_source: false
            show_signature: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
exclude_docs: "*.py"

site_name: xglmm
site_description: Hyperspectral unmixing with endmember variability, on xarray and Dask
theme: readthedocs
extra_css: [tables.css]
nav:
  - Home: index.md
  - Tutorial:
      - tutorial.md
  - How-to guides:
      - guides/cover.md
      - guides/time-series.md
      - guides/minerals.md
      - guides/powders.md
      - guides/no-library.md
      - guides/field.md
      - guides/cluster.md
      - guides/troubleshooting.md
  - Explanation:
      - methods.md
      - accuracy.md
      - trust.md
      - cover.md
      - bayes.md
      - minerals.md
      - mathematics.md
      - paper.md
      - benchmarks.md
  - Reference:
      - cubes.md
      - libraries.md
      - inputs.md
      - extraction.md
      - results.md
      - areas.md
      - series.md
      - stores.md
      - plots.md
      - scaling.md
      - deploy.md
      - synthetic.md
      - api.md
  - Contributors:
      - contributing.md
      - internals.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            show_root_heading: true
            show_source: false
            show_bases: false
            show_signature: false
            extensions: [docs/docstrings.py]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
exclude_docs: "*.py"

site_name: napari-bm3d
theme: readthedocs
exclude_docs: "*.py"
nav:
  - index.md
  - napari.md
  - command-line.md
  - measuring.md
  - noise.md
  - stacks.md
  - deconvolution.md
  - dim-light.md
  - detector-faults.md
  - camera.md
  - methods.md
  - large-data.md
  - switching.md
  - api.md
  - benchmarks.md
  - papers.md
  - architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            show_root_heading: true
            show_root_full_path: false
            show_source: false

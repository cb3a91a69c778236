site_name: napari-bm3d
theme: readthedocs
exclude_docs: "*.py"
validation: { anchors: warn }
nav:
  - index.md
  - Tasks:
      - napari.md
      - folder.md
      - movie.md
      - single-molecules.md
      - z-stack.md
      - deconvolution.md
      - measuring.md
      - python.md
  - Difficult images:
      - noise.md
      - camera.md
      - dim-light.md
      - detector-faults.md
      - large-data.md
  - Reference:
      - widget.md
      - command-line.md
      - files.md
      - methods.md
      - switching.md
      - api.md
  - How it works:
      - how-noise.md
      - how-third-stage.md
      - how-stacks.md
      - how-deconvolution.md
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

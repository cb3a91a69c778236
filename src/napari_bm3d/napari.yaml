name: napari-bm3d
display_name: BM3D
visibility: public
categories: ["Image Processing"]
contributions:
  commands:
    - id: napari-bm3d.widget
      title: Denoise
      python_name: napari_bm3d._plugin.widget:DenoiseWidget
    - id: napari-bm3d.deconvolve_widget
      title: Deconvolve
      python_name: napari_bm3d._plugin.widget:DeconvolveWidget
    - id: napari-bm3d.denoise_selected
      title: Denoise Selected Layers Now
      python_name: napari_bm3d._plugin.actions:denoise_selected
    - id: napari-bm3d.reader
      title: Open a microscope's file with its channels and scale
      python_name: napari_bm3d._plugin.reader:get_reader
    - id: napari-bm3d.image_chooser
      title: Images in File
      python_name: napari_bm3d._plugin.image_chooser:ImageChooser
    - id: napari-bm3d.sample_grey
      title: Open a noisy grey photograph
      python_name: napari_bm3d._plugin.samples:grey
    - id: napari-bm3d.sample_colour
      title: Open a noisy colour photograph
      python_name: napari_bm3d._plugin.samples:colour
    - id: napari-bm3d.sample_low_light
      title: Open a low-light stack
      python_name: napari_bm3d._plugin.samples:low_light
  widgets:
    - command: napari-bm3d.widget
      display_name: Denoise
    - command: napari-bm3d.deconvolve_widget
      display_name: Deconvolve
    - command: napari-bm3d.image_chooser
      display_name: Images in File
  readers:
    # Where another reader takes a file too, napari asks. Photographs have nothing to gain here.
    - command: napari-bm3d.reader
      accepts_directories: true
      filename_patterns:
        ["*.nd2", "*.czi", "*.lif", "*.zarr", "*.tif", "*.tiff", "*.btf", "*.tf2", "*.tf8", "*.ome",
         "*.lsm", "*.stk", "*.dv", "*.r3d", "*.sldy", "*.dm3", "*.dm4", "*.ics", "*.ims", "*.mrc",
         "*.oib", "*.oif", "*.oir", "*.vsi", "*.zvi"]
  sample_data:
    - key: grey
      display_name: Noisy grey photograph
      command: napari-bm3d.sample_grey
    - key: colour
      display_name: Noisy colour photograph
      command: napari-bm3d.sample_colour
    - key: low_light
      display_name: Low-light stack
      command: napari-bm3d.sample_low_light
  menus:
    napari/layers/filter:
      - command: napari-bm3d.widget
      - command: napari-bm3d.denoise_selected
      - command: napari-bm3d.deconvolve_widget

name: napari-bm3d
display_name: BM3D
visibility: public
categories: ["Image Processing"]
contributions:
  commands:
    - id: napari-bm3d.widget
      title: Denoise
      python_name: napari_bm3d._plugin.widget:DenoiseWidget
  widgets:
    - command: napari-bm3d.widget
      display_name: Denoise
  menus:
    napari/layers/filter:
      - command: napari-bm3d.widget

name: napari-mltl2p
display_name: MLTL2p
categories: [Image Processing, IO]
contributions:
  commands:
    - id: napari-mltl2p.load
      title: Load a hyperspectral cube
      python_name: napari_mltl2p.plugin.docks.load:LoadWidget
    - id: napari-mltl2p.simulate
      title: Add simulated noise to a cube
      python_name: napari_mltl2p.plugin.docks.simulate:SimulateWidget
    - id: napari-mltl2p.restore
      title: Remove stripes and noise from a cube
      python_name: napari_mltl2p.plugin.docks.restore:RestoreWidget
    - id: napari-mltl2p.inspect
      title: Inspect a restoration
      python_name: napari_mltl2p.plugin.docks.inspect:InspectWidget
    - id: napari-mltl2p.striped_sample
      title: Open the striped sample
      python_name: napari_mltl2p.plugin.samples:striped
    - id: napari-mltl2p.clean_sample
      title: Open the clean sample
      python_name: napari_mltl2p.plugin.samples:clean
    - id: napari-mltl2p.read
      title: Read a hyperspectral cube
      python_name: napari_mltl2p.plugin.contributions:get_reader
    - id: napari-mltl2p.write
      title: Write a hyperspectral cube
      python_name: napari_mltl2p.plugin.contributions:write_layer
    - id: napari-mltl2p.open_workspace
      title: Open MLTL2p workspace…
      python_name: napari_mltl2p.plugin.docks.workspace_menu:open_workspace
    - id: napari-mltl2p.save_workspace
      title: Save MLTL2p workspace…
      python_name: napari_mltl2p.plugin.docks.workspace_menu:save_workspace
  menus:
    napari/file/io_utilities:
      - command: napari-mltl2p.open_workspace
      - command: napari-mltl2p.save_workspace
  widgets:
    - command: napari-mltl2p.load
      display_name: Load
    - command: napari-mltl2p.simulate
      display_name: Simulate noise
    - command: napari-mltl2p.restore
      display_name: Restore
    - command: napari-mltl2p.inspect
      display_name: Inspect
  sample_data:
    - command: napari-mltl2p.striped_sample
      key: indian_pines_striped
      display_name: Indian Pines (striped)
    - command: napari-mltl2p.clean_sample
      key: indian_pines
      display_name: Indian Pines (clean)
  readers:
    # TIFF, NumPy, Zarr and folders are napari's own; they open through the Load widget.
    - command: napari-mltl2p.read
      accepts_directories: false
      filename_patterns:
        ["*.hdr", "*.bsq", "*.bil", "*.bip", "*.dat", "*.envi", "*.mat",
         "*.h5", "*.hdf5", "*.he5", "*.nc", "*.nc4", "*.fits", "*.fit", "*.fts",
         "*.lbl", "*.cub", "*.qub", "*.lan", "*.img", "*.mltl2p"]
  writers:
    - command: napari-mltl2p.write
      display_name: hyperspectral cube
      layer_types: [image]
      filename_extensions:
        [.hdr, .img, .bsq, .bil, .bip, .dat, .tif, .tiff, .mat, .h5, .hdf5, .npy,
         .nc, .nc4, .zarr]

name: napari-mltl2p
display_name: MLTL2p

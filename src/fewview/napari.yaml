name: napari-fewview
display_name: FewView

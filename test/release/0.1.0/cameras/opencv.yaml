image_width: 2592
image_height: 1944
camera_name: star_camera
camera_matrix:
  rows: 3
  cols: 3
  data: [7276.971094902166, 0.0, 1318.4671613949768, 0.0, 7276.184443976914, 958.8067389742573, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.14094991983214047, 0.6381182313878657, -0.00035397801468179974, 0.0004389029785105559, 2.8080622698901463]
rectification_matrix:
  rows: 3
  cols: 3
  data: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
projection_matrix:
  rows: 3
  cols: 4
  data: [7276.971094902166, 0.0, 1318.4671613949768, 0.0, 0.0, 7276.184443976914, 958.8067389742573, 0.0, 0.0, 0.0, 1.0, 0.0]
startracker:
  format_version: 1
  notes: {model: opencv, frames: 1, stars: 100, e_pair_arcsec: 12.315, e_vec_arcsec: 12.065}

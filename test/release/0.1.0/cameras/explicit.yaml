image_width: 2592
image_height: 1944
camera_name: star_camera
camera_matrix:
  rows: 3
  cols: 3
  data: [7275.160881856377, 0.0, 1312.8069828043742, 0.0, 7275.737511171833, 961.0596291347733, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.1285372243659052, 0.5807997969453838, -9.724256105174272e-05, 0.00016317176066526248, -0.3365787438528865]
rectification_matrix:
  rows: 3
  cols: 3
  data: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
projection_matrix:
  rows: 3
  cols: 4
  data: [7275.160881856377, 0.0, 1312.8069828043742, 0.0, 0.0, 7275.737511171833, 961.0596291347733, 0.0, 0.0, 0.0, 1.0, 0.0]
startracker:
  format_version: 1
  notes: {model: explicit, frames: 1, stars: 100, e_pair_arcsec: 12.339, e_vec_arcsec: 12.209}
  learned:
    centre: [1295.5, 971.5]
    unit: 1296.0
    explicit: [7275.164219924729, 1312.818177668007, 961.0507299522872, 0.9999204229251711, -0.0002717935436788853, 0.0004550357082377573,
      0.12868651971542347, -0.5413347916062605]

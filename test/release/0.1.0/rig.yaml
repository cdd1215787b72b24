image_width: 240
image_height: 180
camera_name: star_camera
camera_matrix:
  rows: 3
  cols: 3
  data: [680.4186052300282, 0.0, 119.49999960088248, 0.0, 680.2669372722462, 89.4999964125226, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [0.007789726185696665, -3.1638757269946374, -0.0004992833516234608, 0.0002607886072890072, 45.452310598083905]
rectification_matrix:
  rows: 3
  cols: 3
  data: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
projection_matrix:
  rows: 3
  cols: 4
  data: [680.4186052300282, 0.0, 119.49999960088248, 0.0, 0.0, 680.2669372722462, 89.4999964125226, 0.0, 0.0, 0.0, 1.0, 0.0]
startracker:
  format_version: 1
  notes: {model: opencv, frames: 32, stars: 231, e_pair_arcsec: 51.824, e_vec_arcsec: 38.293, imu_from_camera_sigma_deg: 0.03492600624526207,
    time_offset_sigma_s: 0.0002424321394063249}
  imu_from_camera: [0.15818327678363586, -0.4349282000537699, 0.7907992980201953, 0.40056457905654363]
  time_offset_s: 0.029937290778691755

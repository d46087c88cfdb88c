"""A calibration for frames of 320 x 240, laid out as the package camera_calibration writes it."""

CAMERA_MATRIX = [300.5, 0, 160, 0, 301, 120, 0, 0, 1]
OST_YAML = """\
image_width: 320
image_height: 240
camera_name: narrow_stereo
camera_matrix:
  rows: 3
  cols: 3
  data: [300.5, 0.     , 160.,
           0.     , 301., 120.,
           0.     ,   0.     ,   1.     ]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.250000, 0.100000, 0.000010, 0.000000, 0.000000]
rectification_matrix:
  rows: 3
  cols: 3
  data: [1., 0., 0., 0., 1., 0., 0., 0., 1.]
projection_matrix:
  rows: 3
  cols: 4
  data: [280., 0., 160., 0., 0., 281., 120., 0., 0., 0., 1., 0.]
"""

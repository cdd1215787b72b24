# For `startracker run --config FILE`, the launch files' `config` argument, and ROS's --params-file.
# Every value below is the default. Copy the file and change what differs; docs/settings.md lists the rest.

/**:  # every node
  ros__parameters:
    # The camera. The first of these that exists is used: camera_file, the driver's CameraInfo, fov_deg.
    # With none of them the field of view is found from the stars, which is slower and less sure.
    camera_file: ""
    fov_deg: 0.0  # across the width; 5% off is fine

    # With this and a gyro, streaked stars are found along their known paths. It is also asked of a device.
    exposure_s: 0.0

    # The camera's orientation in the gyro's frame, x y z w. With zeros it comes from the camera file
    # (`startracker calibrate BAG` measures it) or /tf_static. While it is unknown the gyro is left out.
    imu_from_camera: [0.0, 0.0, 0.0, 0.0]

    # Angle random walk in rad/sqrt(s): a data sheet's deg/sqrt(h) times 2.9e-4. The covariance between
    # frames is only as honest as this and the scale error. 0 takes it from the Imu messages.
    gyro_noise: 0.0
    gyro_scale_sigma: 0.0002  # a MEMS gyro that nobody calibrated is nearer 0.01

    # Without stars the attitude coasts on the gyro until either limit is passed, and is then invalid.
    coast_limit_s: 60.0
    coast_limit_rad: 0.01

/**/camera:
  ros__parameters:
    # /dev/video0, a video, a URL, a folder, a bag, or sim. Empty: another driver publishes the frames.
    source: ""
    pixel_format: ""  # Y16 keeps a device's 16 bits

/**/deblur:
  ros__parameters:
    dark_file: ""  # worth having when `startracker check` counts many hot pixels
    stamp_at: middle  # many drivers stamp the end of the exposure
    deblur: matched

/**/identify:
  ros__parameters:
    method: auto
    false_match_limit: 1.0e-6  # a frame whose match could be chance more often than this gets no attitude

/**/attitude:
  ros__parameters:
    body_frame: ""  # such as base_link, to get its attitude; the mounting is from TF or body_from_camera

/**/bridge:  # started only when a link is set
  ros__parameters:
    udp: ""  # such as 127.0.0.1:1234

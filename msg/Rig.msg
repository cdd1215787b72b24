# What the attitude filter has learned of the hardware. One comes with every frame. A sigma is one standard deviation.

uint8 GYRO_ABSENT=0
uint8 GYRO_UNMOUNTED=1      # no mounting was given, and turns have yet to show it
uint8 GYRO_IN_USE=2
uint8 GYRO_CONTRADICTED=3   # the stars do not bear it out, and it is left out

std_msgs/Header header      # the frame's; the camera's optical frame
uint8 gyro_use

# The rate about the camera's axes is gyro_matrix times the reading, less the bias that Attitude gives.
float64[9] gyro_matrix                  # row by row: scale, cross-axis terms and mounting
float64[81] gyro_matrix_covariance
geometry_msgs/Quaternion imu_from_camera  # the rotation nearest to its inverse
float64 gyro_noise          # rad/sqrt(s)
float64 gyro_jitter         # s rms, of its stamps about a steady clock
float64 frame_jitter        # s rms
float64 vibration           # rad rms, of what shakes faster than an exposure can follow

bool clock_found            # false: motion has not shown the offset yet, and its sigma spans all that may be
float64 time_offset         # s to add to the stamps of Stars and Matches, to put them on the gyro's clock
float64 time_offset_sigma
float64 readout             # s by which the bottom row is exposed after the top one
float64 readout_sigma

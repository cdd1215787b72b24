# What the attitude filter believes at one instant: enough to say where the stars will fall.

std_msgs/Header header                  # the instant; icrf
bool valid                              # false: nothing is known, ignore the rest

geometry_msgs/Quaternion orientation    # the camera's optical frame in ICRS
bool gyro                               # whether `drift` is a gyro's bias or the camera's rate
geometry_msgs/Vector3 drift             # rad/s about the camera's axes
float64[36] covariance                  # rotation about the camera's axes (rad), then drift (rad/s)
builtin_interfaces/Time last_fix        # when stars were last matched

bool mirrored
float64[6] lens                         # see Matches
float64[6] lens_sigma

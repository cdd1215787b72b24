# The tracker's answer: one for every frame, and one for every gyro sample in between.
# A number that is not known is NaN, never a stand-in.

uint8 MODE_NONE=0           # no attitude
uint8 MODE_LOST_IN_SPACE=1  # from a search of the whole sky
uint8 MODE_TRACKING=2       # from stars found where they were predicted
uint8 MODE_COASTING=3       # from the gyro alone

std_msgs/Header header      # mid-exposure, or the gyro sample's stamp; icrf
string child_frame_id       # the frame whose attitude this is: the camera's, or the body's

uint8 mode
bool valid                  # mode is not MODE_NONE
bool from_frame             # true: the answer to a frame; false: to a gyro sample
string reason               # why this frame's stars were not identified; otherwise empty
builtin_interfaces/Time last_fix

geometry_msgs/Quaternion orientation     # Hamilton; turns child-frame vectors into ICRS
float64[9] covariance                    # rad^2, of the small rotation about the child's axes
geometry_msgs/Vector3 angular_velocity   # rad/s about the child's axes, bias removed
float64[9] angular_velocity_covariance
geometry_msgs/Vector3 gyro_bias          # rad/s about the child's axes
float64[9] gyro_bias_covariance

# Where the camera's centre pixel points, in rad. Roll is image-up, east of north.
float64 right_ascension
float64 declination
float64 roll
float64 field_of_view       # across the width
bool mirrored

# The evidence of this frame; of the latest frame, between frames.
uint32 stars_detected
uint32 stars_matched
float64 residual_rms        # rad
float64 false_match_probability
string method
float64 processing_time     # s of work from pixels to this answer

# The verified catalogue matches of one frame, or the reason why there are none.
# The arrays run in parallel.

std_msgs/Header header    # mid-exposure; the camera's optical frame
CameraModel camera

string reason             # empty when the frame was identified
string method             # what proposed the match; "tracking" when the prediction did
float64 false_match_probability
uint32 stars_detected

uint32[] hip              # Hipparcos numbers
float64[] magnitude       # Hp
float64[] direction       # apparent unit vectors in ICRS: x, y, z of each star in turn
float64[] x               # px
float64[] y               # px
float64[] flux            # empty when unknown
float64[] covariance      # px^2: xx, xy, yy of each spot in turn; empty when unknown

bool mirrored
# How the lens was found to differ from `camera`, on an image plane whose unit is half the
# frame's diagonal: log of the focal length's ratio, radial r^2 and r^4, tilt x and y, stretch.
# All zero: it does not differ.
float64[6] lens

float64 processing_time   # s spent on this frame so far

# The spots found in one frame, most trusted first. The arrays run in parallel.

std_msgs/Header header    # mid-exposure; the camera's optical frame
CameraModel camera

float64[] x               # px
float64[] y               # px
float64[] flux            # the frame's counts; empty when unknown
float64[] covariance      # px^2: xx, xy, yy of each spot in turn; empty when unknown

float64 spot_sigma        # px: Gaussian width of a star's image; 0 when unknown
float64 searched_area     # px^2 of the windows searched; 0 for the whole frame
Prediction prediction     # the attitude expected at this stamp, if any
float64 processing_time   # s spent on this frame so far

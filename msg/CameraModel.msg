# The camera that a list of pixels belongs to, after binning and cropping.
# Pixels follow OpenCV: x right, y down, (0, 0) at the centre of the top-left pixel.

uint8 FOCAL_UNKNOWN=0     # fx and fy give only the pixels' aspect; both may be zero
uint8 FOCAL_ROUGH=1       # within about 5%, and the lens may distort
uint8 FOCAL_CALIBRATED=2
uint8 focal               # or 3: odd optics that the stars showed, of which every term is still uncertain

uint32 width
uint32 height
float64 fx
float64 fy
float64 cx
float64 cy
string distortion_model   # plumb_bob, rational_polynomial or equidistant, as in CameraInfo
float64[] d               # after "+slant" in the model's name, it ends with shear and keystone along x and y
string learned            # JSON of the camera file's learned model; empty when there is none
